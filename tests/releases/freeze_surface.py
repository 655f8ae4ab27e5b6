"""Records the public surface of this release, and its answers on the workspaces that it made.

    PYTHONPATH=tests python tests/releases/freeze_surface.py

Run it once for each release, after make_workspaces.py.
"""

import json
import lzma
import shlex
import shutil

from released import FOLDER, unpack
from releases import surface
from releases.fixture_folder import empty_folder, this_release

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
    "spells": {
        "show": 0,
        "show --cover-starts 2024-03-01": 0,
        "history": 0,
        "diff 1 2": 0,
        "explain P3": 0,
        "explain P3 --as-of 2999-01-01 --cover-starts 2024-03-01": 0,
        "quote --factor age=23 --factor power=80 --factor use=trade --years 2 --claims 1": 0,
        "rate risks.csv --output rated.csv": 0,
        "export tariff": 0,
        "export triangle": 0,
        "export projection": 0,
        "export evidence --policy P3 --output evidence.zip": 0,
        "verify evidence.zip": 0,
        "preview --config loaded.toml": 0,
        "backtest": 0,
        "backup backup": 0,
    },
    "renewals": {
        "show": 0,
        "diff 1 2": 0,
        "explain P3-2021": 0,
        "explain P10-2023": 0,
        "quote --factor age=23 --factor power=110 --factor use=trade --years 5": 0,
        "export rates": 0,
        "export tariff": 0,
        "export actual-expected": 0,
        "export evidence --policy P10-2023 --output evidence.zip": 0,
        "verify evidence.zip": 0,
        "retract exposures_endorsed.csv": 0,
        "status --check": 1,
        "recover --moved --reason moved --config billed.toml": 0,
    },
    "counts": {
        "explain P2": 0,
        "quote --years 2 --claims 1 --tariff 1.5": 0,
        "reproduce": 0,
        "monitor": 0,
        "status": 0,
        "status --check": 1,
        "run --valuation-date 2021-12-31 --config held.toml": 4,
        "approve 8 --reason reviewed --applies-from 2024-01-01": 0,
        "ingest more.csv --kind exposures": 0,
        "init more.csv --config drafted.toml": 0,
        "simulate simulated --policies 20 --quarters 2": 0,
        "simulate realistic --realistic --policies 50 --quarters 2 --until 2023Q4": 0,
    },
    "totals": {"show": 0, "recover --reason edited --workspace edited": 0},
    "": {"paper --claims 2000": 0, "demo": 0},
}


def prepare(folder):
    """The files that some of the calls name."""
    if (settings := folder / "premia.toml").exists():
        text = settings.read_text()
        (folder / "held.toml").write_text(text + "require_approval = true\n")
        (folder / "loaded.toml").write_text(text.replace("[pricing]", "[pricing]\nloading = 0.1"))
        edited = shutil.copytree(folder / "workspace", folder / "edited")
        (edited / "published" / "current.json").write_text("{}")
    (folder / "billed.toml").write_text('[publish]\nto = ["billing"]\n')
    (folder / "risks.csv").write_text(
        "age,power,use,years,claims\n23,80,trade,2,1\n55,50,private,,\n"
    )
    rows = (f"P{n},2023,1,{n % 3},{(0.7, 1.0, 1.5)[n % 3]}\n" for n in range(150))
    (folder / "more.csv").write_text(
        "policy_id,period,exposure,claim_count,tariff\n" + "".join(rows)
    )


def main():
    frozen, answers = {}, {}
    with this_release() as release:
        parts = (*surface.NAMES, surface.entry_points)
        frozen |= {part.__name__: part() for part in parts}
        for name, calls in CALLS.items():
            with empty_folder() as premia:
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
