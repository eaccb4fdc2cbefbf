#!/bin/sh
# Installs this bundle's agents as systemd services. Run it again to update them.
set -eu
umask 022

usage() {
    cat <<'END'
usage: sudo ./install.sh [--online] [--no-start] [--root DIR] [--python PATH]

  --online       fetch packages with pip even if the bundle has wheels for them
  --no-start     install, but neither enable nor start the services
  --root DIR     install under DIR, to run from there; implies --no-start
  --python PATH  Python 3.11 or later (default: python3)
END
}
fail() {
    echo "error: $*" >&2
    exit 2
}

bundle=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd)
root='' python=python3 start=yes online=no
while [ $# -gt 0 ]; do
    case $1 in
    --online) online=yes ;;
    --no-start) start=no ;;
    --root | --python)
        [ $# -gt 1 ] || fail "$1 needs a value"
        if [ "$1" = --python ]; then
            python=$2
        else
            mkdir -p -- "$2"
            root=$(CDPATH='' cd -- "$2" && pwd) start=no
        fi
        shift
        ;;
    -h | --help) usage && exit 0 ;;
    *) usage >&2 && fail "unknown option $1" ;;
    esac
    shift
done

[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "run it as root: sudo $0"
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
    fail "$python is missing, or older than 3.11"
[ "$start" = no ] || [ -d /run/systemd/system ] || fail "systemd is not running; add --no-start"
set -- "$bundle"/wheels/gridring_agent-*.whl
[ -f "$1" ] || fail "the bundle is incomplete: it has no wheels/gridring_agent-*.whl"
agent_wheel=$1

opt=$root/opt/gridring etc=$root/etc/gridring units=$root/etc/systemd/system
mkdir -p "$opt" "$etc" "$units"

# A new environment is built beside the one in use, which stays if anything goes wrong.
venv=$(mktemp -d "$opt/venv-XXXXXX")
trap 'rm -rf "$venv"' EXIT
trap 'exit 1' HUP INT TERM
chmod 755 "$venv"
set -- "$bundle"/wheels/pip-*.whl
if [ "$online" = no ] && [ -f "$1" ]; then
    "$python" -m venv --without-pip "$venv"
    "$venv/bin/python" "$1/pip" install --quiet --disable-pip-version-check --no-index \
        --find-links "$bundle/wheels" "$agent_wheel" ||
        fail "the bundle's wheels do not fit $("$python" -V) on $(uname -m);" \
            "write it again with --python-version and --machine, or add --online"
    pip=$1/pip
else
    "$python" -m venv "$venv" || fail "it needs venv: sudo apt install python3-venv"
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --prefer-binary \
        "$agent_wheel" ||
        fail "pip failed; for a host with no network, write the bundle with --offline"
    pip=-mpip
fi
for law in "$bundle"/wheels/laws/*.whl; do
    # A law's package asks for the whole of gridring, of which it needs only the agent.
    [ ! -f "$law" ] || "$venv/bin/python" "$pip" install --quiet --disable-pip-version-check \
        --no-index --no-deps "$law"
done
"$venv/bin/python" -I -c 'import agent.main' || fail "the agent does not run here"

previous=$(readlink "$opt/venv" || true)
ln -sfn "$(basename "$venv")" "$opt/venv"
trap - EXIT

# Nothing is lost: a file that changes, or that this bundle no longer has, is kept as NAME.~N~.
for old in "$etc"/agent-*.toml "$etc"/agent-*.key; do
    name=$(basename "$old")
    if [ -f "$old" ] && ! cmp -s "$old" "$bundle/config/$name"; then
        number=1
        while [ -e "$old.~$number~" ]; do number=$((number + 1)); done
        mv "$old" "$old.~$number~"
        case $start:$name in yes:agent-*.key)
            instance=${name#agent-}
            systemctl disable --now "gridring-agent@${instance%.key}" || true
            ;;
        esac
    fi
done
install -m 644 "$bundle"/config/*.toml "$etc"
install -m 600 "$bundle"/config/*.key "$etc"
ROOT=$root "$python" -c '
import os, sys
root = os.environ["ROOT"].replace("%", "%%")
for line in sys.stdin:
    for path in ("/opt/gridring/", "/etc/gridring/"):
        line = line.replace(path, root + path)
    sys.stdout.write(line)
' <"$bundle/gridring-agent@.service" >"$units/gridring-agent@.service"

[ "$start" = no ] || systemctl daemon-reload
for key in "$bundle"/config/agent-*.key; do
    stem=$(basename "$key" .key)
    service=gridring-agent@${stem#agent-}
    if [ "$start" = yes ]; then
        systemctl enable --quiet "$service"
        systemctl restart "$service" || fail "$service did not start; see journalctl -u $service"
    fi
    echo "installed $service; test it with:"
    echo "  sudo $opt/venv/bin/gridring-agent $etc/$stem.toml --check"
done
case $previous in venv-??????) rm -rf "${opt:?}/$previous" ;; esac
