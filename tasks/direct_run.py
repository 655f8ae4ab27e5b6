"""The steps of a re-pricing in order, without Prefect. None of them writes a version."""

from datetime import date

import pyarrow as pa

from ..core.progress import announce
from ..core.settings import Settings
from ..sql.book.scope import Records
from ..sql.ledger import versions
from ..sql.storage.warehouse import Row
from ..sql.storage.workspace import Workspace
from .check_gates import check_gates
from .fetch import fetch
from .files.config import Config
from .files.inbox import Request, find_files, take_in
from .fit import Fitted, draw_samples, fit_segments
from .fit_tariff import fit_tariff
from .ingest import Loaded, load_files
from .lay_out import Tables, version_tables
from .price import price_policies
from .project import project
from .read_book import Inputs, open_book, read_book
from .shards import split_cover
from .test import bootstrap_tests
from .validate import validate_files
from .workers import Team, one_by_one


def load_directly(workspace: Workspace, config: Config, request: Request) -> Loaded:
    with workspace.writer():
        request = fetch(workspace, config, request)
        intake = take_in(workspace, config, request, find_files(config, request))
        staged = list(validate_files(workspace, intake, Team()).values())
        return load_files(workspace, intake, staged, request.allow_repeats)


def read_directly(
    workspace: Workspace, settings: Settings, valuation_date: date | None = None
) -> Inputs:
    with workspace.read() as warehouse:
        return inputs_of(open_book(warehouse, settings, valuation_date), settings)


def inputs_of(records: Records, settings: Settings, as_for: Row | None = None) -> Inputs:
    shards = split_cover(records, Team())
    return read_book(records, shards, fit_tariff(records, shards, settings), settings, as_for)


def refit(workspace: Workspace, version: int) -> dict[str, pa.Table]:
    """The tables that this release makes of the version's deliveries and settings."""
    announce("Read the book")
    with workspace.read() as warehouse:
        found = versions.find(warehouse, version)
        settings = Settings.model_validate(found["settings"])
        inputs = inputs_of(Records.of_version(warehouse, found), settings, as_for=found)
    return {name: pa.table(rows) for name, rows in tables_from(inputs).items()}


def tables_from(inputs: Inputs) -> Tables:
    announce("Fit and test the model")
    samples = draw_samples(inputs.extract.book, inputs.settings)
    fits = fit_segments(samples, one_by_one)
    tests = bootstrap_tests(samples, fits, inputs.settings.model, one_by_one)
    fitted = Fitted(samples, fits, tests, project(inputs, samples))
    prices = price_policies(inputs, fitted)
    return version_tables(inputs, fitted, prices, check_gates(inputs, fitted, prices))
