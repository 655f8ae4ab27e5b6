"""Each command is a function of premia.flows, which returns the command's JSON."""

import inspect
import re
import shutil
import subprocess
import sys
from contextlib import chdir
from datetime import UTC, date, datetime

import numpy as np
import pytest
import typer
from released import unpack

from premia import flows
from premia.cli.calls import json_of
from premia.cli.main import app
from premia.core.errors import SettingsError
from premia.sql.storage import clock

COMMANDS = typer.main.get_command(app).commands
COMMON_OR_FOR_SCREENS = ("workspace", "config", "json", "verbose")
NOW = datetime(2030, 1, 1)
SLOW = pytest.mark.slow


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    """Version 1 is in force, version 2 was rolled back from, and version 3 is held."""
    folder = unpack("2.0.0/joint", tmp_path_factory.mktemp("book"))
    flows.verify(workspace=(folder / "workspace").rename(folder / "premia-workspace"))  # migrates
    (folder / "risks.csv").write_text("region,years,claims\nnorth,2,1\n")
    return folder


@pytest.mark.parametrize("command", sorted(set(COMMANDS) - {"serve"}))
def test_each_command_has_a_function_with_its_options_and_defaults(command):
    function = getattr(flows, {"run": "reprice"}.get(command, command))
    function = getattr(function, "fn", function)
    arguments = inspect.signature(function).parameters
    plurals = {"factor": "factors", "amount": "amounts"}
    assert function.__doc__
    for option in COMMANDS[command].params:
        name = max(option.opts, key=len).lstrip("-").replace("-", "_")
        if option.param_type_name == "option" and name not in COMMON_OR_FOR_SCREENS:
            default = arguments[plurals.get(name, name)].default
            assert option.required or (option.default or None) == (default or None), name


@pytest.mark.parametrize(
    ("command", "call"),
    [
        ("status --check", lambda: flows.status(check=True)),
        ("history", lambda: flows.history("premia-workspace")),
        ("show --as-of 2029-05-03", lambda: flows.show(as_of=date(2029, 5, 3))),
        (
            "show --as-of 2029-05-03T12:00Z",
            lambda: flows.show(as_of=datetime(2029, 5, 3, 12, tzinfo=UTC)),
        ),
        ("diff 1 3", lambda: flows.diff(*np.array([1, 3]))),
        ("explain P30 --version 3", lambda: flows.explain("P30", version=np.int64(3))),
        ("quote --years 2 --amount 900", lambda: flows.quote(years=2.0, amounts=[900.0])),
        ("rate risks.csv -o out.csv", lambda: flows.rate("risks.csv", "out.csv")),
        ("export parameters -o p.parquet", lambda: flows.export("parameters", "p.parquet")),
        ("ruin --paths 5 --policies 3", lambda: flows.ruin(paths=5, policies=3)),
        ("verify", lambda: flows.verify()),
        (
            "approve 3 --reason Fine --by Ann --applies-from 2031-01-01",
            lambda: flows.approve(3, "Fine", by="Ann", applies_from=date(2031, 1, 1)),
        ),
        ("reject 3 --reason No", lambda: flows.reject(3, "No")),
        ("rollback 2 --reason Back", lambda: flows.rollback(np.int64(2), "Back")),
        ("retract 2", lambda: flows.retract(2)),
        ("simulate new --policies 50", lambda: flows.simulate("new", policies=50)),
        pytest.param("report 2 -o r.html", lambda: flows.report(2, "r.html"), marks=SLOW),
        pytest.param("reproduce 1", lambda: flows.reproduce(1), marks=SLOW),
        pytest.param("backup copy", lambda: flows.backup("copy"), marks=SLOW),
        pytest.param(
            "ingest --record-date 2024-01-31",
            lambda: flows.ingest(record_date="2024-01-31"),
            marks=SLOW,
        ),
        pytest.param(
            "preview --valuation-date 2022-12-31",
            lambda: flows.preview(valuation_date="2022-12-31"),
            marks=SLOW,
        ),
        pytest.param(
            "init inbox/exposures_2020.csv --config new.toml",
            lambda: flows.init("inbox/exposures_2020.csv", config="new.toml"),
            marks=SLOW,
        ),
        pytest.param("monitor", lambda: flows.monitor(), marks=SLOW),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_function_returns_its_commands_json(premia, book, tmp_path, monkeypatch, command, call):
    """Each side works on its own copy of the book, in the same place and at the same time."""
    monkeypatch.setattr(clock, "now", lambda: NOW)
    with chdir(copy := shutil.copytree(book, tmp_path / "book")):
        printed = premia(*command.split(), "--json", expect=None)
    assert "error" not in printed.json, printed.err
    copy.rename(tmp_path / "used")
    with chdir(shutil.copytree(book, copy)):
        assert json_of(call()) + "\n" == printed.out


def test_recover_writes_an_edited_pointer_again(book, tmp_path):
    workspace = shutil.copytree(book / "premia-workspace", tmp_path / "workspace")
    (pointer := workspace / "published" / "current.json").unlink()
    pointer.write_text("{}")
    done = flows.recover("Edited by mistake", by="Ann", workspace=str(workspace))
    assert (done["in_force"], done["actor"], done["written"]) == (1, "Ann", ["current.json"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: flows.export("premiums"), 'no table "premiums". Name premia, '),
        (lambda: flows.export(format="xls"), 'no format "xls"'),
        (lambda: flows.simulate("new", format="xlsx"), 'no format "xlsx"'),
        (lambda: flows.approve(3, "Fine", applies_from="1 May"), '"1 May" is not a date'),
        (lambda: flows.show(1, as_of="2029-05-03"), "not both"),
    ],
)
def test_a_wrong_argument_is_refused_with_its_cure(book, call, message):
    with chdir(book), pytest.raises(SettingsError, match=re.escape(message)):
        call()


@pytest.mark.parametrize(
    ("script", "unwanted"),
    [
        ("import premia.cli.main", "duckdb numpy pydantic"),
        ("flows.history(); flows.status()", "numpy pyarrow scipy prefect great_expectations"),
        ("flows.approve; flows.preview; flows.init", "prefect great_expectations"),
        ("import premia.deployments.serve", "prefect"),  # its environment is not yet set
        pytest.param(
            "flows.reprice",
            "distributed prefect_dask matplotlib s3fs psycopg scipy.optimize",
            marks=SLOW,
        ),
    ],
)
def test_nothing_slow_or_optional_is_imported_needlessly(book, script, unwanted):
    script = f"import sys; from premia import flows; {script}; print(*sys.modules)"
    ran = subprocess.run([sys.executable, "-c", script], cwd=book, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    assert set(ran.stdout.split()) & set(unwanted.split()) == set()
