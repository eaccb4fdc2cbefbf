"""`gridring status` and `gridring fault`."""

import sys
from typing import Annotated

from typer import Argument, Option

from orchestrator.cli.app import app
from orchestrator.cli.options import Json, RunDir
from orchestrator.console.output import line_use, power, print_json, print_rows


@app.command()
def status(run_dir: RunDir, as_json: Json = False) -> None:
    """Show the state of a run, live or finished.

    Examples:
      # Each node's state, ring and output
      gridring status runs/first
      # The same, for a script
      gridring status runs/first --json
    """
    from orchestrator.engines.live.operator import read_status, version_mismatch

    state = read_status(run_dir)
    if problem := version_mismatch(state):
        print(f"warning: {problem}", file=sys.stderr)
    if as_json:
        print_json(state)
        return
    print(
        f"{'running' if state['running'] else 'over'}: {state['algorithm']}, "
        f"{'estimated ' if state.get('estimated') else ''}loss {power(state['loss_w'])}, "
        f"round {state['rounds']}, rings {state['rings']}, "
        f"token at {state['token_holder'] or 'nobody'}"
    )
    if line := state.get("line"):
        print(f"shared line: {line_use(line, line['busy'], 'lately')}")
    rows = [["node", "pid", "state", "ring", "injects"]]
    for name, node in state["nodes"].items():
        condition = "up" if node["responding"] else "silent" if node["alive"] else "down"
        output = state["generators"].get(name)
        injects = output and f"{power(output['p_w'])}, {power(output['q_var'], 'var')}"
        rows.append([name, str(node["pid"] or "-"), condition, node["ring"] or "-", injects or ""])
    print_rows(rows)


@app.command(context_settings={"ignore_unknown_options": True})
def fault(
    run_dir: RunDir,
    action: Annotated[str, Argument(metavar="ACTION", help="One of those above.")],
    words: Annotated[list[str], Argument(metavar="WORDS", help="What that action takes.")],
    one_way: Annotated[
        bool, Option("--one-way", help="Cut or heal only from the first node to the second.")
    ] = False,
) -> None:
    """Kill a node, cut a link or change a load in a running testbed.

    \b
    kill|restart|pause|resume NODE  NODE may also be token-holder or physics
    cut|heal NODE NODE              the link between them
    noise NODE DB                   raise the noise at one modem of a mesh
    netem WORDS                     every link, in the words of --link
    load NODE WATTS VARS            what a node draws
    algorithm NAME                  the control law

    Examples:
      # Kill whoever has the token
      gridring fault runs/live kill token-holder
      # Cut the link between two nodes
      gridring fault runs/live cut n0 n1
      # Lose a fifth of all frames
      gridring fault runs/live netem loss 20%
    """
    from orchestrator.engines.live.operator import inject
    from orchestrator.faults.file import from_words

    print(inject(run_dir, from_words(action, words, one_way)))
