"""A frame's round trip between two processes on loopback: ours, blocking pyzmq, and mango.

    python -m benchmarks.transport

Ours passes through the typed codec, the checksum, the shim and CURVE in both directions. The other
two carry the same fields, unchecked and in the clear.
"""

import asyncio
import contextlib
import multiprocessing
import statistics
import time
from collections.abc import Callable
from random import Random

import msgpack
import zmq

from agent.net import process
from agent.net.endpoints import Address, Endpoint
from agent.net.peers import Peers
from agent.net.sockets import Identity
from agent.protocol.messages import Ack, Data
from agent.shim.channel import Channel
from agent.shim.egress import Egress
from agent.shim.netem import parse_link
from agent.wire.codec import codec_for, seal, unseal
from orchestrator.engines.live.processes import reserve_ports

TRIPS, WARM_UP, REPEATS = 3000, 300, 15
FRAME = Data(1, 2, 2**31, 0, 16, 0, Ack(2, 999, 0), 0, True, bytes(40))
Keys = list[tuple[bytes, bytes]]


class Stopwatch:
    """Side 0 counts its trips, and side 1 only echoes."""

    def __init__(self) -> None:
        self.trips, self.begun = 0, 0.0

    def lap(self) -> float | None:
        self.trips += 1
        if self.trips == WARM_UP:
            self.begun = time.perf_counter()
        return (time.perf_counter() - self.begun) / TRIPS if self.trips == WARM_UP + TRIPS else None


def ours(side: int, addresses: list[Address], keys: Keys) -> float:
    async def main() -> float:
        done, watch, other = asyncio.get_running_loop().create_future(), Stopwatch(), 1 - side
        codec = codec_for((Data,), 31)
        egress = Egress(0, Channel((-1, 0), parse_link("ideal")), Random(0))

        def send(frame: Data) -> None:
            for *_, data in egress.send(time.monotonic(), (other,), seal(codec.encode(frame), 1)):
                peers.send(other, data)

        def on_frame(sender: int, data: bytes) -> None:
            frame = codec.decode(unseal(data, 1))
            if side == 0 and (trip_s := watch.lap()):
                done.set_result(trip_s)
            else:
                send(frame)

        endpoints = {other: Endpoint(addresses[other], keys[other][0])}
        identity = Identity(zmq.Context(), keys[side][1])
        peers = Peers(identity, addresses[side], endpoints, on_frame, print)
        peers.dial(other)
        await asyncio.sleep(0.5)
        if side == 0:
            send(FRAME)
        return await asyncio.wait_for(done, 60)

    return process.run(main())


def blocking(side: int, addresses: list[Address], keys: Keys) -> float:
    socket, watch = zmq.Context().socket(zmq.DEALER), Stopwatch()
    socket.rcvtimeo = 60_000
    (socket.bind if side else socket.connect)(f"tcp://{addresses[1]}")
    if side == 0:
        socket.send(msgpack.packb(FRAME))
    while True:
        fields = msgpack.unpackb(socket.recv())
        if side == 0 and (trip_s := watch.lap()):
            return trip_s
        socket.send(msgpack.packb(fields))


def with_mango(side: int, addresses: list[Address], keys: Keys) -> float:
    import mango

    async def main() -> float:
        done, watch = asyncio.get_running_loop().create_future(), Stopwatch()
        other = mango.addr(tuple(addresses[1 - side]), "echo")

        class Echo(mango.Agent):
            def handle_message(self, content: object, meta: object) -> None:
                if side == 0 and (trip_s := watch.lap()):
                    done.set_result(trip_s)
                else:
                    self.schedule_instant_message(content, other)

        container = mango.create_tcp_container(tuple(addresses[side]))
        agent = container.register(Echo(), "echo")
        async with mango.activate(container):
            await asyncio.sleep(1.5)
            if side == 0:
                await agent.send_message([*FRAME[:-1], "0" * 40], other)
            return await asyncio.wait_for(done, 60)

    return asyncio.run(main())


def trip_s(contender: Callable[[int, list[Address], Keys], float]) -> float:
    with contextlib.ExitStack() as stack, multiprocessing.get_context("spawn").Pool(2) as pool:
        addresses = list(reserve_ports([0, 1], stack).values())
        keys = [zmq.curve_keypair() for _ in addresses]
        pool.apply_async(contender, (1, addresses, keys))
        return pool.apply(contender, (0, addresses, keys))


if __name__ == "__main__":
    runs = [
        [trip_s(contender) for contender in (ours, blocking, with_mango)] for _ in range(REPEATS)
    ]
    medians = (f"{1e6 * statistics.median(column):.0f}" for column in zip(*runs, strict=True))
    print("round trip in microseconds: ours {}, blocking pyzmq {}, mango {}".format(*medians))
    print(f"{statistics.median(r[0] / r[1] for r in runs):.2f} times blocking pyzmq's (target 1.7)")
    print(f"{statistics.median(r[2] / r[0] for r in runs):.2f} times as fast as mango")
