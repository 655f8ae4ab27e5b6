"""A workspace whose versions share one small set of fits, so that each costs only its writing."""

import json
import shutil
from dataclasses import replace
from datetime import date, datetime

import pyarrow as pa
import pytest
from plain_book import PricingDesk, plain_book
from typer.testing import CliRunner

from premia.cli.main import app
from premia.sql.ledger import events
from premia.sql.ledger.decisions import precedent_of
from premia.sql.storage import clock, published
from premia.tasks.book.earlier import EarlierVersions
from premia.tasks.config import load_config
from premia.tasks.gates.check import check_gates
from premia.tasks.publish.version import version_tables, write_version


class Office(PricingDesk):
    def __init__(self, folder, run, found, patch):
        super().__init__(folder)
        self.first_run, self.found, self.patch = run, found, patch

    def __call__(self, *arguments, expect=0):
        """None of these commands needs Prefect. Line breaks depend on the terminal."""
        ran = CliRunner().invoke(app, [*map(str, arguments), *self.options])
        assert ran.exit_code == expect and "itself failed" not in ran.output, ran.output
        return json.loads(ran.stdout) if "--json" in arguments else " ".join(ran.output.split())

    def json(self, *arguments, expect=0):
        return self(*arguments, "--json", expect=expect)

    def on(self, day, login="ann"):
        self.patch.setattr(clock, "now", lambda: datetime.fromisoformat(f"{day} 09:30"))
        self.patch.setattr(events, "login", lambda: login)
        return self

    def make_version(self, gates="", applies_from=None):
        """Its number, and the reason of each gate that held it."""
        self.configure(gates=gates)
        run, settings = self.first_run, load_config(self.config).settings
        with self.workspace.writer():
            with self.workspace.read() as warehouse:
                precedent = precedent_of(warehouse, None)
            run = replace(run, settings=settings, earlier=EarlierVersions(precedent=precedent))
            verdict = check_gates(run, self.found)
            tables = version_tables(replace(run, verdict=verdict))
            if applies_from:
                [heading] = tables["versions"].to_pylist()
                heading["applies_from"] = date.fromisoformat(applies_from)
                tables["versions"] = pa.Table.from_pylist([heading])
            number = write_version(self.workspace, tables, verdict.reasons)
            published.bring_up_to_date(self.workspace)
        return number, {gate.gate: gate.reason for gate in verdict.gates if not gate.passed}

    def published(self, name="current.json"):
        return json.loads((self.workspace.published / name).read_text())

    def published_bytes(self):
        files = (path for path in self.workspace.published.rglob("*") if path.is_file())
        return {path: path.read_bytes() for path in files}

    def restore(self, backup):
        shutil.copyfile(backup / "warehouse.duckdb", self.workspace.warehouse_file)


@pytest.fixture(scope="session")
def loaded(tmp_path_factory):
    desk = PricingDesk(tmp_path_factory.mktemp("ledger"))
    cover, claims = plain_book(policies=100)
    desk.send("exposures", cover)
    desk.send("claims", claims)
    return desk, desk.run(), desk.gate_facts()


@pytest.fixture
def office(loaded, tmp_path, monkeypatch):
    desk, run, found = loaded
    office = Office(tmp_path, run, found, monkeypatch)
    shutil.copytree(desk.workspace.folder, office.workspace.folder)
    return office
