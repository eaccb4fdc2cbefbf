"""Decides who may connect. CURVE alone would let in any client that knows our public key."""

from collections.abc import Callable, Container

import zmq
from zmq.utils import z85

from agent.net.refusals import Refusals
from agent.net.sockets import Socket, SocketWatcher

ZAP_ENDPOINT = "inproc://zeromq.zap.01"
DOMAIN = b"gridring"
NAMED_STRANGERS = 16  # the first refusal of each is logged; more share one count

_PROTOCOL_ERRORS = {
    int(zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH): "it does not use CURVE",
    int(zmq.PROTOCOL_ERROR_ZMTP_CRYPTOGRAPHIC): "it has the wrong public key for this server",
}


class Authenticator:
    """The authenticator of one listening socket. A context can have only one."""

    def __init__(
        self,
        socket: Socket,
        secret_key: bytes,
        allowed: Container[bytes],
        on_refusal: Callable[[str], None],
    ) -> None:
        """Call before `socket` binds. A client's public key becomes its messages' User-Id."""
        self._allowed, self._refusals = allowed, Refusals(on_refusal)
        self._strangers: set[str] = set()
        handler = socket.context.socket(zmq.REP)
        handler.bind(ZAP_ENDPOINT)
        self._zap = SocketWatcher(handler, self._decide)
        socket.curve_server, socket.curve_secretkey = True, secret_key
        socket.zap_domain = DOMAIN
        socket.setsockopt(zmq.ZAP_ENFORCE_DOMAIN, 1)
        monitor = socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
        )
        self._monitor, self._socket = SocketWatcher(monitor, self._explain), socket

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close()
        self._zap.close()

    def _decide(self) -> None:
        version, request, _, address, _, mechanism, *keys = self._zap.socket.recv_multipart()
        key = z85.encode(keys[0]) if mechanism == b"CURVE" else b""
        status, user = (b"200", key) if key in self._allowed else (b"400", b"")
        self._zap.socket.send_multipart([version, request, status, b"", user, b""])
        if not user:
            cause = "its key is not on the allow-list"
            self._refuse(cause, f"a client at {address.decode()} with key {key.decode()}")

    def _explain(self) -> None:
        from zmq.utils.monitor import recv_monitor_message  # it brings in all of zmq.asyncio

        failure = recv_monitor_message(self._monitor.socket)
        cause = _PROTOCOL_ERRORS.get(int(failure["value"]), "its handshake is malformed")
        if failure["event"] == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
            # A plain-text client that reads our greeting first leaves without sending its own.
            cause = "it left during the handshake, so it was stopped or does not use CURVE"
        self._refuse(cause, "a client")

    def _refuse(self, cause: str, who: str) -> None:
        new = who not in self._strangers and len(self._strangers) < NAMED_STRANGERS
        if new:
            self._strangers.add(who)
        self._refusals.note(f"refused {who}", cause, always=new)
