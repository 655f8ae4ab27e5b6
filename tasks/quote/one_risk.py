"""Prices one risk from a stored version, with the steps of its premium."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ...core.errors import SettingsError
from ...core.model.book import WHOLE_BOOK
from ...core.model.histories import Histories
from ...core.pricing.new_business import RateBook, segment_name
from ...core.pricing.premium_steps import workings
from ...core.pricing.prices import premium_columns
from ...core.section import suggestion
from ...core.tariff.factors import BLANK, UNKNOWN, Bands, Levels, Values
from ...core.tariff.tables import TariffRow, lines_of_risk
from ...core.text import printable
from ...sql.ledger import versions
from ...sql.ledger.rate_books import rate_book_of
from ...sql.storage.warehouse import Row
from ...sql.storage.workspace import Workspace
from ..book.rating import refuse_infinite, segment_terms
from ..load.formats.cells import all_whole_numbers, fold, quoted, read_labels
from ..present.explain import describe_terms, floor_and_cap, premium_factors

_MOST_CLAIMS = 1_000_000
_TYPED_YEARS = (
    "The typed years are taken as the latest ones, at this tariff and each period's calendar "
    "factor. A policy with gaps, or with another tariff in the past, can pay a little more or less."
)
_NO_FACTORS = "No --factor was given, so this is an average risk. The version rates by {}."


@dataclass(frozen=True)
class _TypedRisk:
    """The segment and the tariff that the typed factors give."""

    segment: str | None
    tariff: float = 1.0
    severity_tariff: float | None = None  # None for a risk that is average
    lines: Sequence[TariffRow] = ()
    at_fault: float = 1.0


def quote(
    workspace: Workspace,
    version: int | None,
    segment: str | None,
    years: float,
    claims: int | None,
    amounts: Sequence[float],
    tariff: float,
    factors: Mapping[str, str],
) -> Row:
    """The document of `premia quote`. `tariff` multiplies the relativity of the `factors`."""
    claims = len(amounts) if claims is None else claims
    _refuse_impossible(years, claims, amounts, tariff)
    with workspace.read() as warehouse:
        found = versions.find_usable(warehouse, version)
        book = rate_book_of(warehouse, found)
        risk = _typed_risk(book, segment, factors)
        terms = segment_terms(found, book.terms, risk.segment)
        described = describe_terms(warehouse, found, terms)
    refuse_infinite(found, terms)
    if book.may_be_too_old(np.array(years), np.array(claims)):
        raise SettingsError(
            f"Version {found.version} counts the last {book.experience_years} years only. Give at "
            "most so many --years, and only their claims."
        )
    basis, tariff, severity = terms.basis, tariff * risk.tariff, risk.severity_tariff
    rated = book.calendar_years(np.array([years])) * tariff * risk.at_fault
    units = np.zeros(len(amounts), np.int64)
    history = Histories(np.array([claims]), rated, np.array(amounts), units, np.array([tariff]))
    relativity = book.bonus_malus(terms, history).relativity
    caps = " and ".join(floor_and_cap(found))
    steps = workings(terms, history, tariff, float(relativity[0]), caps, severity)
    columns = premium_columns(terms, history, np.array([tariff]), relativity, severity)
    notes = [_TYPED_YEARS] if book.calendar and years else []
    if book.tariff.levels and not factors and tariff == 1:
        notes.append(_NO_FACTORS.format(", ".join(book.tariff.levels)))
    priced = {name: float(column[0]) for name, column in columns.items()}
    return {
        "version": found.version,
        "status": found.status,
        "segment": risk.segment or WHOLE_BOOK,
        "tariff": tariff,
        "tariff_lines": [{"share": 1.0, "lines": risk.lines}] if risk.lines else [],
        "rated_exposure": float(rated[0]),
        "exposure": years,
        "claim_count": int(history.counts[0]),
        **{name: priced[name] for name in ("frequency", "frequency_low", "frequency_high")},
        **{name: priced[name] for name in ("p_active", "relativity")},
        **{name: priced[name] if basis.in_money else None for name in ("pure_premium", "premium")},
        **described,
        "factors": premium_factors(terms, tariff, priced["relativity"], severity),
        "notes": notes,
        "steps": [vars(step) for step in steps],
    }


def _refuse_impossible(years: float, claims: int, amounts: Sequence[float], tariff: float) -> None:
    for holds, need in [
        (0 <= years <= 1e9, "--years must be a number from 0 up"),
        (0 < tariff <= 1e9, "--tariff must be a number above 0"),
        (all(0 < amount <= 1e18 for amount in amounts), "Each --amount must be a number above 0"),
        (len(amounts) <= claims <= _MOST_CLAIMS, "--claims must count every --amount, up to 1e6"),
        (years > 0 or claims == 0, "A claim needs cover: give --years"),
    ]:
        if not holds:
            raise SettingsError(f"{need}.")


def parse_factors(options: Sequence[str]) -> dict[str, str]:
    """Each factor's value, from options such as age=23."""
    factors: dict[str, str] = {}
    for option in options:
        name, equals, value = option.partition("=")
        if not equals:
            raise SettingsError(f"--factor {quoted(option)} has no value. Write it as age=23.")
        if option != printable(option):
            raise SettingsError(f"--factor {quoted(option)} is not UTF-8. Set your terminal to it.")
        if name in factors:
            raise SettingsError(f"--factor {quoted(name)} is given twice. Give it once.")
        factors[name] = value
    return factors


def _typed_risk(book: RateBook, segment: str | None, factors: Mapping[str, str]) -> _TypedRisk:
    """Rates the typed factors. None at all is an average risk, and otherwise all are needed."""
    if not factors:
        return _TypedRisk(segment)
    levels, segment_by = book.tariff.levels, book.segment_by
    needed = [*levels, segment_by] if segment_by and segment_by not in levels else list(levels)
    given = _by_known_names(factors, needed + ["tariff"] * bool(book.mean_tariff))
    if segment_by in given:
        named = segment_name(_label(given[segment_by]))
        if segment not in (None, named):
            raise SettingsError(f"--segment and --factor {segment_by} differ. Give one of them.")
        segment = named
    elif segment_by and segment and not (segment == WHOLE_BOOK and segment_by in levels):
        given[segment_by] = segment
    if missing := [name for name in needed if name not in given]:
        options = " ".join(f"--factor {name}=…" for name in missing)
        raise SettingsError(f"The version also rates by {', '.join(missing)}. Add {options}.")
    risks = {name: _values(own, given[name]) for name, own in levels.items()}
    frequency, severity, at_fault = (float(m.of(risks, 1)[0]) for m in vars(book.tariff).values())
    lines = list(lines_of_risk(book.tariff, risks, 0))
    tariff = frequency * _supplied(book, given.get("tariff"))
    return _TypedRisk(segment, tariff, severity, lines, at_fault)


def _supplied(book: RateBook, typed: str | None) -> float:
    """The relativity of a value in the unit of the book's own tariff column."""
    if typed is None or not book.mean_tariff:
        return 1.0
    [value] = Values.of(pa.array([typed.strip()])).numbers
    if not value > 0:
        raise SettingsError(f"tariff {quoted(typed)} is not a number above 0. Correct it.")
    return float(value) / book.mean_tariff


def _by_known_names(factors: Mapping[str, str], known: list[str]) -> dict[str, str]:
    """The factors under the version's names, whatever their case, accents and punctuation."""
    folded, given = {fold(name): name for name in known}, dict[str, str]()
    for typed, value in factors.items():
        name = typed if typed in known else folded.get(fold(typed))
        if name is None:
            cure = suggestion(typed, known) if known else "It has no factors, so leave it out."
            raise SettingsError(f"The version does not rate by {quoted(typed)}. {cure}")
        if name in given:
            raise SettingsError(f"--factor {quoted(name)} is given twice. Give it once.")
        given[name] = value
    return given


def _label(typed: str) -> str:
    cells = pa.array([typed], pa.string())
    return read_labels(cells, all_whole_numbers(cells))[0].as_py() or BLANK


def _values(levels: Levels, typed: str) -> Values:
    is_exact = isinstance(levels, Bands) or typed in levels.labels
    values = Values.of(pa.array([typed.strip() if is_exact else _label(typed)], pa.string()))
    if np.all(levels.places(values) != UNKNOWN):
        return values
    subject = f"{levels.factor} {quoted(typed)}"
    if isinstance(levels, Bands):
        if np.isfinite(values.numbers[0]):
            cure = "Correct it, or give the nearest number that is rated."
            raise SettingsError(f"{subject} {levels.far_outside} {cure}")
        raise SettingsError(f"{subject} is not a number. Write it like 23 or 1.6.")
    raise SettingsError(f"{subject} is not in the tariff. {suggestion(typed, list(levels.labels))}")
