"""Records the public surface of a release, and its answers on the workspaces that it made.

    PYTHONPATH=tests /path/to/the/release/bin/python tests/releases/freeze_surface.py

Run it once for each release, after make_workspaces.py.
"""

import json
import lzma
import shlex
import sys
from importlib.metadata import version
from pathlib import Path

from released import FOLDER, unpack
from releases import surface
from releases.make_workspaces import empty_folder

# Each with its exit status. `serve` answers only when it is stopped, with {"status": "stopped"}.
CALLS = {
    "joint": {
        "status": 0,
        "history": 0,
        "show 2": 0,
        "show --as-of 2999-01-01": 0,
        "diff 1 2": 0,
        "explain P41 --version 2": 0,
        "quote --years 3 --amount 900 --amount 50000 --segment north": 0,
        "ruin --paths 50 --policies 20 --years 2": 0,
        "export": 0,
        "export quarantine": 0,
        "report": 0,
        "verify": 0,
        "reject 3 --reason wait": 0,
        "rollback 2 --reason onwards": 0,
        "retract claims_late.csv": 0,
        "show 9": 2,
    },
    "spells": {"show": 0, "explain P3": 0, "export tariff": 0, "backtest": 0},
    "counts": {
        "explain P2": 0,
        "quote --years 2 --claims 1 --tariff 1.5": 0,
        "reproduce": 0,
        "monitor": 0,
        "status": 0,
        "run --valuation-date 2021-12-31 --config held.toml": 4,
        "approve 2 --reason reviewed": 0,
        "ingest more.csv --kind exposures": 0,
        "init more.csv --config drafted.toml": 0,
        "simulate simulated --policies 20 --quarters 2": 0,
    },
    "totals": {"show": 0},
    "": {"paper --claims 2000": 0, "demo": 0},
}


def prepare(folder):
    """The files that some of the calls name."""
    if (settings := folder / "premia.toml").exists():
        (folder / "held.toml").write_text(settings.read_text() + "require_approval = true\n")
    rows = (f"P{n},2023,1,{n % 3},{(0.7, 1.0, 1.5)[n % 3]}\n" for n in range(150))
    (folder / "more.csv").write_text(
        "policy_id,period,exposure,claim_count,tariff\n" + "".join(rows)
    )


def main():
    release, command = version("premia"), Path(sys.executable).with_name("premia")
    parts = (surface.exports, surface.commands, surface.settings, surface.entry_points)
    frozen, answers = {part.__name__: part() for part in parts}, {}
    for name, calls in CALLS.items():
        with empty_folder(command) as premia:
            if name:
                workspace = unpack(f"{release}/{name}", premia.path) / "workspace"
            if name == "joint":
                frozen |= {p.__name__: p(workspace) for p in (surface.views, surface.published)}
            prepare(premia.path)
            answers[name] = {
                call: {"status": status, "json": premia(*shlex.split(call), expect=status)}
                for call, status in calls.items()
            }
    with (FOLDER / release / "answers.json.xz").open("xb") as file:
        file.write(lzma.compress(json.dumps(answers).encode()))
    with (FOLDER / release / "surface.json").open("x") as file:
        file.write(_an_entry_a_line(frozen))


def _an_entry_a_line(frozen):
    def lines(entries):
        return ",\n".join(f"    {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())

    parts = (f'  "{name}": {{\n{lines(entries)}\n  }}' for name, entries in frozen.items())
    return "{\n" + ",\n".join(parts) + "\n}\n"


if __name__ == "__main__":
    main()
