"""The steps of a re-pricing without Prefect, and without storing anything."""

from ..core.progress import announce
from ..core.settings import Settings
from ..sql.book.scope import Records
from ..sql.ledger import versions
from ..sql.storage.workspace import Workspace
from .check_gates import check_gates
from .fit import Fitted, draw_samples, fit_segments, one_by_one
from .fit_tariff import fit_tariff
from .lay_out import Tables, version_tables
from .price import price_policies
from .project import project
from .read_book import Inputs, read_book
from .test import bootstrap_tests


def refit(workspace: Workspace, version: int) -> Tables:
    """The tables that this release makes of the version's deliveries and settings."""
    announce("Read the book")
    with workspace.read() as warehouse:
        found = versions.find(warehouse, version)
        settings = Settings.of_version(found["settings"])
        records = Records.of_version(warehouse, found)
        inputs = read_book(records, fit_tariff(records, settings), settings, as_for=found)
    return tables_from(inputs)


def tables_from(inputs: Inputs) -> Tables:
    announce("Fit and test the model")
    samples = draw_samples(inputs.extract.book, inputs.settings)
    fits = fit_segments(samples, one_by_one)
    tests = bootstrap_tests(samples, fits, inputs.settings.model, one_by_one)
    fitted = Fitted(samples, fits, tests, project(inputs, samples))
    prices = price_policies(inputs, fitted)
    return version_tables(inputs, fitted, prices, check_gates(inputs, fitted, prices))
