"""Loads the files with the drafted settings into a temporary workspace, and sums up the book."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from ...core.columns import KINDS
from ...core.errors import DataError, SettingsError
from ...core.model.book import WHOLE_BOOK
from ...core.settings import Settings
from ...sql.storage import clock
from ...sql.storage.workspace import Workspace
from ..book.rated_book import RatedBook, rate_cover
from ..book.rating import Rating
from ..book.scope import book_in_use
from ..book.shards import split_cover
from ..config import Config
from ..executors import Executors
from ..load.inbox import Request
from ..load.ingest import Loaded, load_as_writer
from .writing import Draft

_MOST_WARNINGS = 5  # of files: years of quarterly extracts would push the figures off the screen


@dataclass(frozen=True)
class BookSummary:
    files: int
    rows_quarantined: int
    policies: int | None
    years_of_cover: float | None
    claims: int
    frequency: float | None  # claims a year of cover
    mean_claim: float | None


@dataclass(frozen=True)
class Trial:
    summary: BookSummary | None  # None if the files cannot be read yet
    to_do: list[str]  # what would stop a run, or leave a file out of it
    warnings: list[str]


def try_draft(draft: Draft, file: Path) -> Trial:
    to_do = draft.choices + [
        f'The {kind} have no dates. Set period = "2024", or their own period, under [{kind}].'
        for kind in draft.undated_kinds
    ]
    to_do += [
        f"{name} is not read, since its headers fit no section. If it holds cover or claims, add "
        "it to the files of that section, and name its columns there."
        for name in draft.unread_files
    ]
    if draft.choices:
        return Trial(None, to_do, [])
    try:
        loaded, rated = _read(Config(_settings(draft), file))
    except (DataError, SettingsError) as refusal:
        return Trial(None, [*to_do, str(refusal)], [])
    warnings = [*rated.warnings, *loaded.warnings[:_MOST_WARNINGS]]
    if more := len(loaded.warnings[_MOST_WARNINGS:]):
        warnings.append(f"The files have {more} more warnings, which a run will list.")
    return Trial(_summary(rated, loaded), to_do, warnings)


def _settings(draft: Draft) -> Settings:
    """Files without dates are read as last year's, which changes none of the figures."""
    given = tomllib.loads(draft.text)
    stated = [given[kind]["period"] for kind in KINDS if "period" in given.get(kind, ())]
    for kind in draft.undated_kinds:
        given[kind]["period"] = stated[0] if stated else str(clock.today().year - 1)
    return Settings.model_validate(given)


def _read(config: Config) -> tuple[Loaded, RatedBook]:
    """The book is left unrated, since a draft sets no rating factors."""
    with (
        TemporaryDirectory(prefix="premia-init-") as folder,
        (workspace := Workspace(Path(folder))).writer(),
    ):
        loaded = load_as_writer(workspace, config, Request())
        with book_in_use(workspace, config.settings, saved=loaded.relations) as records:
            return loaded, rate_cover(records, split_cover(records, Executors()), Rating())


def _summary(rated: RatedBook, loaded: Loaded) -> BookSummary:
    book, spans = rated.book, rated.cover.spans
    cost = book.amounts.amount.sum() + book.totals.amount.sum()
    costed = int(book.amounts.claims.sum() + book.totals.claims.sum())
    if book.policy_count():
        claims, years = int(book.policies.claim_count.sum()), float(spans.exposure @ spans.earned)
    elif series := book.series.get(WHOLE_BOOK):
        claims = int(series.claims.sum())
        years = None if series.exposure is None else float(series.exposure.sum())
    else:
        claims, years = costed, None
    return BookSummary(
        files=len({row["file"] for row in loaded.deliveries}),
        rows_quarantined=sum(row["quarantined"] for row in loaded.deliveries),
        policies=book.policy_count() or None,
        years_of_cover=years,
        claims=claims,
        frequency=claims / years if years else None,
        mean_claim=float(cost / costed) if costed else None,
    )
