"""Runs the steps of a re-pricing again for a stored version, without Prefect."""

from ..core.progress import announce
from ..sql.ledger import versions
from ..sql.storage.workspace import Workspace
from .fit import fit_segments, judge_fits, one_by_one
from .lay_out import Tables, version_tables
from .price import Fitted, draw_samples, judge, price_policies
from .read_book import inputs_of_version


def refit(workspace: Workspace, version: int) -> Tables:
    """The tables that this release makes of the version's deliveries and settings."""
    announce("Read the book")
    with workspace.read() as warehouse:
        inputs = inputs_of_version(warehouse, versions.find(warehouse, version))
    announce("Fit and test the model")
    samples = draw_samples(inputs.extract.book, inputs.settings)
    fits = fit_segments(samples, one_by_one)
    fitted = Fitted(samples, fits, judge_fits(samples, fits, inputs.settings.model, one_by_one))
    prices = price_policies(inputs, fitted)
    return version_tables(inputs, fitted, prices, judge(inputs, fitted, prices))
