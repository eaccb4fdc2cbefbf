#!/bin/sh
# An arm64 agent joins a ring of this machine's own agents, on loopback.
#
# It unpacks Debian's arm64 Python into a folder and runs it under qemu-user, so it needs neither
# root nor binfmt, and leaves dpkg as it is. The agent comes from a bundle, through its installer.
set -eu

here=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd)
port=${PORT:-23400}
qemu=$(command -v qemu-aarch64) || { echo "error: it needs qemu-user" >&2 && exit 2; }
work=$(mktemp -d)
agent=''
trap '[ -z "$agent" ] || { kill "$agent" && wait "$agent"; }; rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM

echo "== unpacking Debian's arm64 Python"
mkdir -p "$work/apt/lists/partial" "$work/apt/archives/partial" "$work/root"
: >"$work/apt/status"
apt_get() {
    apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 \
        -o APT::Sandbox::User="$(id -un)" -o Dir::State="$work/apt" -o Dir::Cache="$work/apt" \
        -o Dir::State::status="$work/apt/status" -o Debug::NoLocking=true "$@"
}
apt_get update
apt_get install --yes --download-only --no-install-recommends python3 libstdc++6 >/dev/null
for package in "$work"/apt/archives/*.deb; do dpkg-deb --extract "$package" "$work/root"; done
[ -e "$work/root/lib" ] || ln -s usr/lib "$work/root/lib"

# With no binfmt the kernel cannot run an arm64 file, so a script stands in for the interpreter.
# It passes its own path on, by which Python finds the environment that it was started from.
python=$work/root/usr/bin/python3
real=$(readlink -f "$python")
mv "$real" "$real.arm64"
cat >"$real" <<END
#!/bin/sh
exec "$qemu" -L "$work/root" -0 "\$0" "$real.arm64" "\$@"
END
chmod +x "$real"
version=$("$python" -I -c 'import sys; print(*sys.version_info[:2], sep=".")')

echo "== writing the bundle, with aarch64 wheels for Python $version"
cat >"$work/inventory.toml" <<END
format = 1
observer = "127.0.0.1:$port"
physics = { modbus = "127.0.0.1:$((port + 10))" }
device = { kind = "sunspec" }
node = [{ id = "n1", host = "127.0.0.1:$((port + 20))" }]
END
gridring deploy pi "$here/grid.toml" --inventory "$work/inventory.toml" --out "$work/lab" \
    --offline --python-version "$version" >/dev/null

echo "== installing it"
env -u PYTHONPATH "$work/lab/hosts/127.0.0.1/install.sh" --root "$work/pi" --python "$python"
venv=$work/pi/opt/gridring/venv
"$venv/bin/python" -I -c '
import platform, uvloop.loop, zmq
print(platform.machine(), "Python", platform.python_version(), "libzmq", zmq.zmq_version())
assert platform.machine() == "aarch64"'

echo "== running the ring"
"$venv/bin/python" -I "$venv/bin/gridring-agent" "$work/pi/etc/gridring/agent-2.toml" &
agent=$!
timeout 120 gridring lab run "$work/lab" --until-converged --no-page --json --out "$work/run" \
    >"$work/result.json"
gridring check "$work/run"
"$python" -I -c '
import json, sys
result = json.load(open(sys.argv[1]))
print("rings {rings}, loss {loss_w:.2f} W, optimum {optimal_loss_w:.2f} W".format(**result))
print("the arm64 agent injects {p_w:.0f} W and {q_var:.0f} var".format(**result["generators"]["n1"]))
assert result["rings"] == 1 and result["loss_w"] < 1.01 * result["optimal_loss_w"]
' "$work/result.json"
echo "passed"
