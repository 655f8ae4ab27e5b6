"""A folder with an inbox, settings and a workspace, as a user would have."""

import os
import sys
import time
from pathlib import Path

import duckdb

from premia.core.model.simulation import simulate_book
from premia.core.periods import Period
from premia.sql.storage.workspace import Workspace
from premia.tasks.direct_run import load_directly, read_directly
from premia.tasks.examples.book_files import write_quarter
from premia.tasks.files import inbox
from premia.tasks.files.config import load_config

COMMAND = str(Path(sys.executable).with_name("premia"))


def small_book(policies=1500, quarters=8, first="2022Q1", **options):
    return simulate_book(policies=policies, quarters=quarters, first=Period.parse(first), **options)


def settle(path):
    """premia waits for a file that was written this very second."""
    os.utime(path, (time.time() - 60,) * 2)
    return path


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

    def inputs(self, valuation_date=None):
        """Loads what is new, and returns what a run would make its version from."""
        self.load()
        return read_directly(self.workspace, load_config(self.config).settings, valuation_date)

    def read(self, valuation_date=None):
        return self.inputs(valuation_date).extract

    def histories(self, valuation_date=None):
        """Each policy's years of experience and number of claims."""
        extract = self.read(valuation_date)
        policies = extract.full_book.policies
        pairs = zip(policies.exposure.tolist(), policies.claim_count.tolist(), strict=True)
        return dict(zip(extract.policy_ids.to_pylist(), pairs, strict=True))
