"""Price new business. These only read the warehouse, so they run without Prefect."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..sql.storage.workspace import DEFAULT_FOLDER, Workspace
from ..tasks.config import load_config
from ..tasks.quote.one_risk import quote as quote_risk
from ..tasks.quote.rate import rate as rate_file


def rate(
    file: str | Path,
    output: str | Path,
    *,
    workspace: str | Path = DEFAULT_FOLDER,
    config: str | Path | None = None,
    version: int | None = None,
    own_history: bool = False,
    allow_unknown: bool = False,
) -> dict[str, Any]:
    """Write a file's risks again, each with its `tariff`, `frequency` and `premium`.

    Parameters
    ----------
    file
        A row for each risk, with a column for each rating factor, and optional years and claims.
    output
        The file to write, ending in .csv, .parquet or .xlsx.
    workspace
        The folder that holds the warehouse.
    config
        The settings whose [exposures] say how to read; by default ./premia.toml, if there is one.
    version
        By default, the one in force.
    own_history
        Give each row the experience that the version holds for its policy_id.
    allow_unknown
        Rate a category that the tariff lacks as average, with a warning, instead of refusing.

    Returns
    -------
    The document that `premia rate --json` prints.
    """
    return rate_file(
        Workspace(Path(workspace)),
        load_config(config).settings,
        Path(file),
        Path(output),
        version,
        own_history=own_history,
        allow_unknown=allow_unknown,
    )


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
) -> dict[str, Any]:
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
    workspace
        The folder that holds the warehouse.
    version
        By default, the one in force.

    Returns
    -------
    The document that `premia quote --json` prints.
    """
    typed = {name: "" if value is None else str(value) for name, value in (factors or {}).items()}
    place = Workspace(Path(workspace))
    return quote_risk(place, version, segment, years, claims, amounts, tariff, typed)
