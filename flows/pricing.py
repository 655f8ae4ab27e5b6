"""The commands that price without storing anything. Each imports its own task."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import date
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..sql.ledger import versions
from ..sql.storage import clock
from ..sql.storage.workspace import DEFAULT_FOLDER, Workspace
from . import Result, day_of, number_of

if TYPE_CHECKING:
    import pandas as pd

_RUIN_AT_LEVEL = (
    "Claims and premiums are at the level of the twelve months priced, in every year simulated. "
    "Further trend and the level's own uncertainty are left out, so the true chance is higher."
)


def preview(
    workspace: str | Path = DEFAULT_FOLDER,
    config: str | Path | None = None,
    *,
    valuation_date: date | str | None = None,
) -> Result:
    """What a run with these settings would charge, and whether it would be held."""
    from ..tasks.book.scope import refuse_future
    from ..tasks.config import load_config
    from ..tasks.studies.preview import preview
    from . import runtime  # noqa: F401  (lets a setting name a Prefect Secret)

    day = day_of("--valuation-date", valuation_date)
    refuse_future(day, clock.today())
    return preview(Workspace(Path(workspace)), load_config(config), day)


def quote(
    factors: Mapping[str, str | float | None] | None = None,
    *,
    years: float = 0.0,
    claims: int | None = None,
    amounts: Sequence[float] = (),
    tariff: float = 1.0,
    segment: str | None = None,
    workspace: str | Path = DEFAULT_FOLDER,
    version: int | None = None,
) -> Result:
    """Price one risk, with the steps of its premium.

    Parameters
    ----------
    factors
        Its value of every rating factor, with None for a blank. Without any, an average risk.
    years, claims, amounts
        Its latest years of cover, its claims in them, and those of their amounts that are known.
    tariff
        A relativity that multiplies that of the factors.
    segment
        By default, that which the factors name, or else the whole book.
    """
    from ..tasks.quote.one_risk import quote

    typed = {name: "" if value is None else str(value) for name, value in (factors or {}).items()}
    place = Workspace(Path(workspace))
    return quote(place, number_of(version), segment, years, claims, amounts, tariff, typed)


def rate(
    file: "str | Path | pd.DataFrame",
    output: str | Path | None = None,
    *,
    workspace: str | Path = DEFAULT_FOLDER,
    config: str | Path | None = None,
    version: int | None = None,
    own_history: bool = False,
    allow_unknown: bool = False,
) -> Any:
    """Write a file's risks again, each with its `tariff`, `frequency` and `premium`.

    Parameters
    ----------
    file
        A row for each risk, with a column for each rating factor, and optional years and claims.
        It is a file or a pandas DataFrame, and is read as the settings' [exposures] say.
    output
        The file to write, ending in .csv, .parquet or .xlsx. Without it, the rated rows are
        returned as a DataFrame, with the command's JSON in its `attrs`.
    own_history
        Give each row the experience that the version holds for its policy_id.
    allow_unknown
        Rate a category that the tariff lacks as average, with a warning, instead of refusing.
    """
    from ..tasks.config import load_config
    from ..tasks.quote.rate import rate

    place, settings = Workspace(Path(workspace)), load_config(config).settings
    options = {"own_history": own_history, "allow_unknown": allow_unknown}
    rate_file = partial(rate, place, settings, version=number_of(version), **options)
    if isinstance(file, str | PathLike) and output:
        return rate_file(Path(file), Path(output))
    from ..tasks.quote.data_frames import rate_in_memory

    return rate_in_memory(rate_file, file, Path(output) if output else None)


def ruin(
    workspace: str | Path = DEFAULT_FOLDER,
    *,
    capital: float | None = None,
    loading: float | None = None,
    years: float = 10.0,
    policies: int = 1000,
    paths: int = 2000,
    seed: int = 0,
    segment: str | None = None,
    version: int | None = None,
) -> Result:
    """The probability of ruin for a book of new `policies`, with Bayesian and with flat premiums.

    The book is simulated `paths` times. By default its opening `capital` is a year's premium, and
    its `loading` is the version's.
    """
    from ..core.studies.ruin import claim_process, simulate_ruin
    from ..tasks.book.rating import segment_terms

    with Workspace(Path(workspace)).read() as warehouse:
        found = versions.find_usable(warehouse, number_of(version))
        terms = segment_terms(found, versions.terms_of(warehouse, found), segment)
    claims, loading = claim_process(terms), terms.loading if loading is None else loading
    given = {"loading": loading, "years": years, "policies": policies}
    result = simulate_ruin(
        claims.params,
        nu=claims.nu,
        limit=claims.limit,
        capital=capital,
        paths=paths,
        seed=seed,
        **given,
    )
    notes = [_RUIN_AT_LEVEL] if found.applies_from else []
    return {
        "version": found.version,
        **given,
        "sizes": claims.sizes,
        **asdict(result),
        "notes": notes,
    }
