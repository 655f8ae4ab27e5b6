"""A folder with an inbox, settings and a workspace, as a user would have."""

import os
import sys
import time
from pathlib import Path

import duckdb

from premia.core.model.simulation import simulate_book
from premia.core.periods import Period
from premia.sql.book.relations import rows_of
from premia.sql.storage.workspace import Workspace
from premia.tasks.book.scope import book_in_use
from premia.tasks.config import load_config
from premia.tasks.examples.book_files import write_quarter
from premia.tasks.executors import Runner
from premia.tasks.gates.check import read_for_gates
from premia.tasks.load import inbox
from premia.tasks.load.fixed_tariff import with_fixed_tariff
from premia.tasks.load.ingest import load_directly
from premia.tasks.pipeline import price_version, read_book
from premia.tasks.publish.version import version_tables

from whole_book import full_book, policy_ids

COMMAND = str(Path(sys.executable).with_name("premia"))


def small_book(policies=1500, quarters=8, first="2022Q1", **options):
    return simulate_book(policies=policies, quarters=quarters, first=Period.parse(first), **options)


def settle(path):
    """premia waits for a file that was written this very second."""
    os.utime(path, (time.time() - 60,) * 2)
    return path


def tables_of(workspace, settings, valuation_date=None):
    book = book_in_use(workspace, settings, valuation_date)
    return version_tables(price_version(book, settings, Runner()))


class Desk:
    def __init__(self, folder, premia=None):
        self.folder, self.premia = folder, premia
        self.inbox = folder / "inbox"
        self.inbox.mkdir(parents=True, exist_ok=True)
        self.config = folder / "premia.toml"
        self.workspace = Workspace(folder / "workspace")
        self.configure()

    def configure(self, **sections):
        """Each argument is a section's TOML. Files are found by how their names start."""
        given = {kind: f'files = ["inbox/{kind}*"]' for kind in ("exposures", "claims", "totals")}
        given["model"] = "replicates = 19"
        names = dict.fromkeys([*given, *sections])
        text = "".join(f"[{n}]\n{given.get(n, '')}\n{sections.get(n, '')}\n" for n in names)
        self.config.write_text(text, encoding="utf-8")

    def write(self, name, *lines):
        (self.inbox / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return settle(self.inbox / name)

    def deliver(self, book, periods=None, file_format="csv"):
        for period in book.periods if periods is None else periods:
            for path in write_quarter(book, period, self.inbox, file_format):
                settle(path)

    @property
    def settings(self):
        return with_fixed_tariff(load_config(self.config))

    @property
    def options(self):
        return ["--workspace", str(self.workspace.folder), "--config", str(self.config)]

    def __call__(self, *arguments, expect=0):
        return self.premia(*arguments, *self.options, expect=expect)

    def json(self, *arguments, expect=0):
        return self(*arguments, "--json", expect=expect).json

    def sql(self, statement, *values, write=False):
        with duckdb.connect(self.workspace.warehouse_file, read_only=not write) as connection:
            return connection.execute(statement, values).fetchall()

    def premia_of(self, version, column="premium"):
        return dict(self.sql(f"SELECT policy_id, {column} FROM premia WHERE version = ?", version))

    def load(self, *files, **options):
        """`premia ingest` without Prefect, for tests of what becomes of rows."""
        request = inbox.Request(files, **options)
        return load_directly(self.workspace, load_config(self.config), request)

    def book(self, valuation_date=None):
        return book_in_use(self.workspace, self.settings, valuation_date)

    def read(self, valuation_date=None):
        """Loads what is new, and returns the book that a run would fit."""
        self.load()
        with self.book(valuation_date) as records:
            return read_book(records, self.settings, Runner())[0]

    def cover(self):
        """The lines of cover that count, in an order that their arrival does not change."""
        with self.workspace.read() as warehouse:
            rows = rows_of(warehouse, warehouse.value("deliveries/in_use"))
            order = "policy_id, risk_id, first_day, last_day, exposure, factors"
            return rows.table(f"FROM cover ORDER BY {order}").to_pandas()

    def gate_facts(self):
        self.load()
        with self.book() as records:
            return read_for_gates(records, self.settings)

    def doubted_readings(self):
        """What the gate `readings` finds, if anything."""
        return " ".join(finding.text for finding in self.gate_facts().by_gate["readings"]) or None

    def tables(self, valuation_date=None):
        """Loads what is new, and returns the tables of the version that a run would write."""
        self.load()
        return tables_of(self.workspace, self.settings, valuation_date)

    def histories(self, valuation_date=None):
        """Each policy's years of experience and number of claims."""
        rated = self.read(valuation_date)
        policies = full_book(rated).policies
        pairs = zip(policies.exposure.tolist(), policies.claim_count.tolist(), strict=True)
        return dict(zip(policy_ids(rated).to_pylist(), pairs, strict=True))
