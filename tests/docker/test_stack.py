"""The committed Compose file on a real engine. The tests share one testbed, and run in order."""

import json
import os
import re
import urllib.error
import urllib.request

import pytest

from orchestrator.deploy.compose import layout
from orchestrator.engines.live.observer_lock import is_observed
from powerflow.formats.files import read_grid
from tests.docker.stack import HOST_UID, Stack, Unavailable, run
from tests.testbeds import CASES, EXPECTED, gridring, gridring_json, wait_for

pytestmark = pytest.mark.docker


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    try:
        stack = Stack(tmp_path_factory.mktemp("clone"))
    except Unavailable as why:
        pytest.skip(str(why))
    with stack:
        done = stack.compose("up", "--detach")
        stack.output = done.stdout + done.stderr
        yield stack


@pytest.fixture(scope="module")
def simulated_w():
    return gridring_json("sim")["loss_w"]


@pytest.fixture
def whole(stack, simulated_w):
    """Wait for the whole ring, at the loss that the simulator reaches."""

    def wait():
        status = stack.converged(after_s=(stack.status() or {"time_s": 0})["time_s"])
        assert status["loss_w"] == pytest.approx(simulated_w, rel=1e-3)
        return status

    return wait


def events(stack, kind):
    lines = (stack.run_dir / "events.jsonl").read_text().splitlines()[:-1]
    return [record for record in map(json.loads, lines) if record["event"] == kind]


def fault(stack, *words):
    done = gridring("fault", stack.run_dir, *words)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def address(stack, service):
    return stack.inspect(service)[0]["NetworkSettings"]["Networks"][stack.network]["IPAddress"]


def test_one_plain_up_builds_one_image_and_converges(stack, whole):
    assert len(whole()["nodes"]) == 31
    assert not re.search(r"(?i)pulling|pull access", stack.output)
    assert len({container["Image"] for container in stack.inspect()}) == 1
    assert "with 31 members" in stack.logs("observer")
    assert "linked to" in stack.logs("n7")
    wait_for(lambda: "converged; live page: http" in stack.logs("observer"), "the address again")


def test_the_containers_are_confined(stack):
    containers = stack.inspect()
    users = {container["Config"]["User"] for container in containers}
    assert len(users) == len(containers) == 33
    assert not any(user.startswith("0") for user in users)
    mounts = {mount["Destination"] for c in containers for mount in c["Mounts"]}
    assert mounts == {"/testbed", "/work/runs/compose"}
    ports = [p for c in containers for p in (c["HostConfig"]["PortBindings"] or {}).values()]
    assert [binding["HostIp"] for (binding,) in ports] == ["127.0.0.1"] * 2
    assert json.loads(run("docker", "network", "inspect", stack.network).stdout)[0]["Internal"]
    for service, own in (("n7", "agent-"), ("physics", "physics"), ("observer", "observer")):
        find = ("find", "/testbed", "-name", "*.key", "-readable", "-printf", "%f\n")
        (key,) = run("docker", "exec", stack.container(service), *find).stdout.split()
        assert key.startswith(own)
    host_uid = os.geteuid() or HOST_UID
    for path in (stack.folder / "runs", stack.run_dir, stack.run_dir / "testbed/operator.key"):
        assert path.stat().st_uid == host_uid


def test_the_page_is_served_and_gives_the_command_that_it_cannot_run(stack):
    url, secret = re.search(r"live page: (\S+)#secret=(\S+)", stack.logs("observer")).groups()
    assert url == f"http://127.0.0.1:{stack.page_port}/"
    browser = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert browser.open(url, timeout=60).status == 200
    body = json.dumps({"kill": "n7"}).encode()
    request = urllib.request.Request(
        f"{url}api/actions", body, {"Authorization": f"Bearer {secret}"}
    )
    with pytest.raises(urllib.error.HTTPError) as refusal:
        browser.open(request, timeout=60)
    assert f"docker kill {stack.container('n7')}" in refusal.value.read().decode()


def test_the_host_user_can_operate_without_being_root(stack):
    user = ("--user", os.geteuid() or HOST_UID, "--network=host", "--cap-drop=ALL")
    runs = ("--volume", f"{stack.folder / 'runs'}:/work/runs:ro")
    command = ("gridring", "fault", layout.RUNS / layout.LATEST, "netem", "ideal")
    assert (
        run("docker", "run", "--rm", *user, *runs, stack.image, *command).stdout == "netem ideal\n"
    )


def test_faults_from_inside_the_observer(stack):
    inside = ("exec", "-T", "observer", "gridring", "fault", layout.RUNS / layout.LATEST)
    assert stack.compose(*inside, "netem", "ideal").stdout.strip() == "netem ideal"
    refused = stack.compose(*inside, "pause", "token-holder", check=False)
    assert refused.returncode == 2
    assert f"run: docker pause {stack.project}-" in refused.stdout + refused.stderr


def test_every_container_is_healthy(stack):
    wait_for(lambda: {c["State"]["Health"]["Status"] for c in stack.inspect()} == {"healthy"})


def test_the_ring_recovers_from_the_kill_of_the_token_holder(stack, whole):
    victim = fault(stack, "kill", "token-holder").split()[1]
    assert stack.inspect(victim)[0]["State"]["Status"] == "exited"
    status = stack.converged(without=[victim])
    assert status["recoveries"][-1]["members"] == 30
    assert fault(stack, "restart", "token-holder") == f"restart {victim}"
    whole()


def test_three_killed_containers_stay_down_and_rejoin_at_new_addresses(stack, whole):
    victims = ["n7", "n12", "n20"]
    before = {name: address(stack, name) for name in victims}
    stack.compose("kill", *victims)
    stack.converged(without=victims)
    # Each start takes the lowest free address, so this order swaps two of them.
    first, *others = sorted(victims, key=lambda name: -int(before[name].rpartition(".")[2]))
    stack.compose("start", first)
    stack.compose("start", *others)
    whole()
    assert address(stack, first) != before[first]
    assert len(list(stack.run_dir.parent.glob("2*"))) == 1


def test_a_disconnected_container_rejoins(stack, whole):
    run("docker", "network", "disconnect", stack.network, stack.container("n3"))
    stack.converged(without=["n3"])
    run("docker", "network", "connect", stack.network, stack.container("n3"))
    whole()


def test_a_paused_container_rejoins(stack, whole):
    stack.compose("pause", "n9")
    stack.converged(without=["n9"])
    assert fault(stack, "resume", "n9") == "resume n9"
    whole()


def test_setpoints_are_restored_on_a_restarted_physics(stack, whole):
    stack.compose("restart", "physics")
    wait_for(lambda: len(events(stack, "energised")) == 2, "the physics")
    whole()


def test_control_goes_on_without_the_observer_which_then_catches_up(stack, whole):
    before = whole()
    stack.compose("kill", "observer")
    parent = read_grid(stack.run_dir / "grid.toml").node("n15").parent
    links = stack.logs("n15").count("linked to")
    losses = stack.logs(parent).count("lost the link to n15")
    run("docker", "pause", stack.container("n15"))
    wait_for(lambda: stack.logs(parent).count("lost the link to n15") > losses, "a new ring")
    run("docker", "unpause", stack.container("n15"))
    wait_for(lambda: stack.logs("n15").count("linked to") > links, "n15 to rejoin")
    run("docker", "start", stack.container("observer"))

    def logged_the_loss():
        news = [r for r in events(stack, "link-down") if r["time_s"] > before["time_s"]]
        return (parent, "n15") in {(record["node"], record["peer"]) for record in news}

    wait_for(logged_the_loss, "what happened meanwhile")
    stack.until(lambda status: status["rounds"] > before["rounds"], "the rounds to go on")
    addresses = re.findall(r"(?m)^live page: (\S+)", stack.logs("observer"))
    assert addresses == addresses[:1] * 2
    whole()


def test_the_checker_finds_no_violation(stack, whole):
    whole()

    def judged():
        judgement = json.loads(gridring("check", stack.run_dir, "--json").stdout)
        assert judgement["violations"] == []
        return {"one-ring", "fresh-start"} <= set(judgement["judged"])

    wait_for(judged, "the rings to outlast their bound")


def test_down_leaves_the_run_and_nothing_else(stack):
    miscounted = stack.down()
    assert (stack.made("container", "--all"), stack.made("network")) == ([], miscounted)
    assert not is_observed(stack.run_dir)
    assert json.loads((stack.run_dir / "result.json").read_text())["optimal_loss_w"] > 0
    assert json.loads(gridring("check", stack.run_dir, "--json").stdout)["violations"] == []


def test_a_second_up_starts_a_new_run_even_with_most_containers_down(stack):
    earlier = stack.run_dir.resolve()
    before = {path: path.read_bytes() for path in earlier.rglob("*") if path.is_file()}
    stack.compose("up", "--detach", "observer", "physics", "pcc", "n0")
    assert stack.run_dir.resolve() != earlier
    stack.until(lambda status: status["rings"] == 1 and status["settled"], "a ring of two")
    assert "goes on without waiting for" in stack.logs("observer")
    assert {path: path.read_bytes() for path in before} == before
    key = "testbed/operator.key"
    assert (stack.run_dir / key).read_bytes() != before[earlier / key]


def test_containers_stop_when_asked_and_are_not_killed(stack):
    stack.compose("stop", "--timeout", "30")
    stopped = stack.inspect("observer", "physics", "pcc", "n0")
    assert [container["State"]["ExitCode"] for container in stopped] == [0] * 4


def test_a_ring_on_a_shared_line_outlives_its_arbiter(stack):
    stack.down()
    stack.deploy(CASES / "junction.toml", "--link", "rate 200kbit overhead 2ms shared")
    stack.compose("up", "--detach")
    optimum_w = pytest.approx(EXPECTED["junction"]["pq"]["optimum"], rel=1e-3)
    assert stack.converged()["loss_w"] == optimum_w
    # The arbiter reports at intervals, and so small a ring can converge between two reports.
    before = stack.until(lambda status: status["line"]["airtime_s"] > 0, "the line's counters")

    run("docker", "kill", stack.container("arbiter"))
    wait_for(lambda: "the arbiter is silent" in stack.logs("observer"), "the notice")
    down = stack.until(lambda status: status["rings"] > 1, "the ring to break on a dead line")

    run("docker", "start", stack.container("arbiter"))
    after = stack.converged(after_s=down["time_s"])
    assert after["loss_w"] == optimum_w
    assert after["line"]["frames"] >= down["line"]["frames"] >= before["line"]["frames"]
    stack.until(lambda status: status["line"]["frames"] > down["line"]["frames"], "more frames")
