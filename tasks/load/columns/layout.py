"""Finds which of a file's columns is which."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches

from ....core.columns import COLUMNS, EVERY_COLUMN, MONEY, Column, Kind, names_of
from ....core.errors import DataError, SettingsError
from ....core.section import suggestion
from ....core.settings import Settings
from ..formats.cells import fold, quoted, words
from ..formats.table import Table
from .currencies import currency_columns

# Spaces, accents, case and these small words do not matter.
_SMALL_WORDS = {"of", "de", "du", "d", "la", "del", "do", "da", "di", "der", "van"}
_UNIT = re.compile(r"[(\[].*|\b(?:in |en )?(?:eur|euros?|gbp|usd|chf)$", re.IGNORECASE)
_SYNONYMS = {
    column: [fold(word) for word in column.synonyms.split(",")]
    for columns in COLUMNS.values()
    for column in columns.values()
}
_TELLING_WORDS = ("incurred", "amount", "exposure")

ALL_NAMES = frozenset(word for known in _SYNONYMS.values() for word in known)

DATES = names_of("date")
IDS = tuple(name for name in names_of("id") if name != "currency")
NUMBERS = names_of("number", "count")
YES_NO = names_of("yes_no")
WHEN = tuple(name for name, column in EVERY_COLUMN.items() if column.gives_span)

# Optional columns whose absence changes premiums without any other sign.
_QUIETLY_MISSED = ("policy_id", "exposure", "claim_count", "amount")
_WATCHED = {"exposures": (), "claims": ("record_date", "claim_count"), "totals": ()}


@dataclass(frozen=True)
class Layout:
    """Where each column that premia reads stands in a file's header."""

    kind: Kind
    columns: dict[str, int]  # by premia's name
    segment: int | None
    factors: dict[str, int]
    numeric_factors: dict[str, int]
    keep: dict[str, int]
    extras: dict[str, int]  # named only by the user's expectations
    unread: dict[str, int]  # columns that are not read, by the name that they seem to have
    currencies: tuple[int, ...] = ()  # every column that gives the amounts' currency
    report_by: dict[str, int] = field(default_factory=dict)

    @property
    def positions(self) -> list[int]:
        """The columns whose cells are needed: those in use, and the watched ones."""
        return sorted({*self.used, *self.watched.values()})

    @property
    def used(self) -> list[int]:
        others = [*self.keep.values(), *self.extras.values(), *self.currencies]
        return sorted(
            {*self.columns.values(), *self.categories, *self.numeric_factors.values(), *others}
        )

    @property
    def categories(self) -> list[int]:
        segment = [] if self.segment is None else [self.segment]
        return [*self.factors.values(), *self.report_by.values(), *segment]

    @property
    def watched(self) -> dict[str, int]:
        """The unread columns whose cells help to tell what a row is."""
        return {name: at for name, at in self.unread.items() if name in _WATCHED[self.kind]}

    def among(self, names: Sequence[str]) -> dict[str, int]:
        """The positions of those of these columns that the file has."""
        return {name: self.columns[name] for name in names if name in self.columns}


def find_layout(table: Table, kind: Kind, settings: Settings, extras: Sequence[str] = ()) -> Layout:
    source, model = settings.source(kind), settings.model
    columns = _choose_when(table, kind, settings, _own_columns(table, kind, settings))
    _require_columns(table, kind, settings, columns)
    currencies = _currencies(table, kind, settings, columns)
    columns.pop("currency", None)
    if currencies:
        columns["currency"] = currencies[0]

    def find(name: str, setting: str) -> int:
        position = columns[name] if name in columns else position_of(table, name)
        if position is None:
            raise missing_column(table, name, f"Add it, or correct {setting} in premia.toml.")
        return position

    segment = position_of(table, model.segment_by) if model.segment_by else None
    if model.segment_by and kind == "exposures":
        segment = find(model.segment_by, "segment_by under [model]")
    factors = sorted(model.rating_factors) if kind == "exposures" else []
    numeric = model.numeric_factors if kind == "exposures" else ()
    layout = Layout(
        kind,
        columns,
        segment,
        {
            name: find(name, "rating_factors under [model]")
            for name in factors
            if name not in numeric
        },
        {name: find(name, "numeric_factors under [model]") for name in numeric},
        {name: find(name, f"keep under [{kind}]") for name in source.keep},
        {name: find(name, f"expectations under [{kind}]") for name in extras},
        _unread(table, kind, settings, columns),
        tuple(currencies),
        _report_by(table, settings, columns) if kind == "exposures" else {},
    )
    _refuse_unread(table, layout)
    table.warnings += _overlooked_warnings(table, layout, settings)
    return layout


def wanted_names(kind: Kind, settings: Settings) -> frozenset[str]:
    """The folded names that the header of such a file is expected to have."""
    source, model = settings.source(kind), settings.model
    names = [source.columns.get(name, name) for name in COLUMNS[kind]]
    factors = [*model.factors, *settings.report.by] if kind == "exposures" else ()
    return frozenset(map(fold, [*names, *source.keep, *factors, model.segment_by or ""])) - {""}


def recoded_columns(table: Table, layout: Layout, settings: Settings) -> dict[int, dict[str, str]]:
    """The tables of `recode`, by the position of their columns."""
    kind, found = layout.kind, {}
    for name, codes in settings.source(kind).recode.items():
        at = layout.columns[name] if name in layout.columns else position_of(table, name)
        if at in layout.used:
            found[at] = found.get(at, {}) | codes
        # Only some of a kind's files may have an optional column.
        elif name not in (*COLUMNS[kind], settings.model.segment_by, *settings.reported_columns):
            hint = suggestion(name, [table.heading(one) for one in layout.used])
            raise SettingsError(
                f"{table.place(table.header_line)}: recode under [{kind}] names {quoted(name)}, "
                f"but {'there is no such column' if at is None else 'that column is not in use'}. "
                f"Correct or remove it in premia.toml. {hint}"
            )
    return found


def _report_by(table: Table, settings: Settings, columns: dict[str, int]) -> dict[str, int]:
    """No premium rests on these columns, so a file that lacks one is still read."""
    found = {}
    for name in settings.reported_columns:
        if (at := columns.get(name, position_of(table, name))) is None:
            cure = "report.by names it, so the report counts this file's cover as blank in it."
            table.warnings.append(str(missing_column(table, name, cure)))
        elif at in map(columns.get, IDS):
            raise SettingsError(
                f"by under [report] names {quoted(name)}, a column of ids, which no report may "
                "show. Remove it in premia.toml."
            )
        else:
            found[name] = at
    return found


def _require_columns(table: Table, kind: Kind, settings: Settings, columns: dict[str, int]) -> None:
    reasons = {name: "" for name, column in COLUMNS[kind].items() if column.required}
    if kind == "exposures":
        reasons["policy_id"] = ' If every row is a policy of its own, put policy_id = "" there.'
        if settings.exposures.row_is_policy:
            del reasons["policy_id"]
    if kind == "claims" and settings.claims.are_movements:
        reasons["claim_id"] = " Movements need it, to be added up by claim."
    if "claim_cost" in columns:
        reasons["claim_count"] = " It says how many claims claim_cost is the total of."
    for name, reason in reasons.items():
        if name not in columns:
            raise missing_column(table, name, _how_to_map(table, kind, name) + reason)


def _own_columns(table: Table, kind: Kind, settings: Settings) -> dict[str, int]:
    source, columns = settings.source(kind), {}
    for name, header in source.columns.items():
        if header and (position := position_of(table, header)) is not None:
            columns[name] = position
        elif header and name != "currency":  # which files gain when a second currency comes
            cure = f"Add it, or correct {name} in columns under [{kind}] in premia.toml."
            raise missing_column(table, header, cure)
    for name in COLUMNS[kind]:
        position = None if name in source.columns else position_of(table, name)
        if position is not None and position not in columns.values():
            columns[name] = position
    return columns


def _currencies(table: Table, kind: Kind, settings: Settings, columns: dict[str, int]) -> list[int]:
    """Unlike other columns, the currency is read under any header. To overlook it would add złoty
    to euros, and to ask about it would stop every book that has one currency.
    """
    if settings.source(kind).columns.get("currency") == "" or columns.keys().isdisjoint(MONEY):
        return []
    if "currency" in columns:
        return [columns["currency"]]
    unused = [at for at in range(len(table.header)) if at not in columns.values()]
    return currency_columns(table, unused)


def _span_dates(kind: Kind) -> list[str]:
    return [name for name in COLUMNS[kind] if name in WHEN and name in DATES]


def _choose_when(
    table: Table, kind: Kind, settings: Settings, columns: dict[str, int]
) -> dict[str, int]:
    """The columns with either the period or the dates, whichever is to say when a row is."""
    source, dates = settings.source(kind), _span_dates(kind)
    present = [name for name in dates if name in columns]
    if "period" not in columns:
        lacking = [name for name in dates or ("period",) if name not in columns]
        if present and lacking:
            raise missing_column(table, lacking[0], _how_to_map(table, kind, lacking[0]))
        if lacking and source.period is None:
            raise _undated(table, kind, lacking)
        return columns
    by_period, by_dates = "period" in source.columns, any(d in source.columns for d in dates)
    if not dates or len(present) < len(dates) or (by_period and not by_dates):
        return {name: at for name, at in columns.items() if name not in dates}
    if kind == "exposures" and by_period == by_dates:
        raise DataError(
            f"{table.place(table.header_line)}: cover is given both by period and by dates. "
            'Put period = "" (to use the dates) or start_date = "" (to use the period) '
            "in columns under [exposures] in premia.toml."
        )
    return {name: at for name, at in columns.items() if name != "period"}


def position_of(table: Table, name: str) -> int | None:
    alike = [at for at, header in enumerate(table.header) if fold(header) == fold(name)]
    exact = [at for at in alike if table.header[at] == name.strip()]
    found = exact or (alike if fold(name) else [])
    if len(found) > 1:
        raise DataError(
            f"{table.place(table.header_line)}: columns {found[0] + 1} and {found[1] + 1} "
            f"could both be {quoted(name)}. Rename or remove one of them."
        )
    return found[0] if found else None


def _header_text(table: Table) -> str:
    names = [quoted(name) for name in table.header if name]
    return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")


def missing_column(table: Table, name: str, cure: str) -> DataError:
    close = get_close_matches(name, table.header, n=1)
    hint = f" Did you mean {quoted(close[0])}?" if close else ""
    if table.guessed_encoding and not name.isascii():
        hint += f" It was read as {table.guessed_encoding}; set encoding if that is wrong."
    return DataError(
        f"{table.place(table.header_line)}: there is no column {quoted(name)}. "
        f"The header has {_header_text(table)}.{hint} {cure}"
    )


def _how_to_map(table: Table, kind: Kind, name: str) -> str:
    header = quoted(guess_columns(table.header, kind).get(name, "its header"))
    return f"Name it under [{kind}] in premia.toml: columns = {{ {name} = {header} }}."


def _undated(table: Table, kind: Kind, lacking: list[str]) -> DataError:
    guesses = guess_columns(table.header, kind)
    name = "period" if "period" in guesses and lacking[0] not in guesses else lacking[0]
    dates = f", nor {' and '.join(map(quoted, lacking))}" if _span_dates(kind) else ""
    return DataError(
        f'{table.place(table.header_line)}: there is no column "period"{dates}. '
        f"The header has {_header_text(table)}. {_how_to_map(table, kind, name)} "
        'If the whole file is of one period, set period = "2024Q1" there instead.'
    )


def _unread(
    table: Table, kind: Kind, settings: Settings, columns: dict[str, int]
) -> dict[str, int]:
    """The unread columns that look like one of premia's, unless that one is mapped to ""."""
    unused = [name for at, name in enumerate(table.header) if at not in columns.values()]
    guesses = guess_columns(unused, kind)
    if kind == "claims":  # in a flat file, the count that its cover is read with
        count = fold(settings.exposures.columns.get("claim_count", "claim_count"))
        if count and (found := [header for header in unused if fold(header) == count]):
            guesses["claim_count"] = found[0]
    return {
        name: table.header.index(header)
        for name, header in guesses.items()
        if name not in columns | settings.source(kind).columns
    }


def _refuse_unread(table: Table, layout: Layout) -> None:
    """Refuses a file with an unread column without which the others would be misread."""
    needed = ["cancellation_date"]
    if layout.kind == "exposures" and "start_date" not in layout.columns:
        needed.append("exposure")
    if "amount" not in layout.columns and len(layout.among(("paid", "outstanding"))) == 1:
        needed += ["amount", "paid", "outstanding"]
    for name in needed:
        if name in layout.unread:
            advice = _looks_like(table.header[layout.unread[name]], name, layout.kind)
            raise DataError(f"{table.place(table.header_line)}: {advice}")


def _looks_like(header: str, name: str, kind: Kind) -> str:
    return (
        f"column {quoted(header)} was not read, but looks like {name}. Put "
        f'{name} = {quoted(header)} in columns under [{kind}], or {name} = "" if it is not.'
    )


def _overlooked_warnings(table: Table, layout: Layout, settings: Settings) -> list[str]:
    source, used = settings.source(layout.kind), layout.positions
    unused = [name for at, name in enumerate(table.header) if at not in used]
    dates = () if layout.among(WHEN) else WHEN
    guesses, known = guess_columns(unused, layout.kind), {*layout.columns, *source.columns}
    if layout.among(("paid", "outstanding")):
        known.add("amount")
    elif "paid" in guesses:
        guesses.setdefault("amount", guesses["paid"])
    warnings = [
        f"{table.name}: {_looks_like(header, name, layout.kind)}"
        for name, header in guesses.items()
        if name in (*_QUIETLY_MISSED, *dates) and name not in known
    ]
    if layout.columns.get("at_fault") in layout.keep.values():
        warnings.append(
            f"{table.name}: keep chooses claims by at_fault, so no premium covers the others' "
            "cost. Without that line they stay in the level, and still raise no bonus-malus."
        )
    return warnings


def guess_columns(header: Sequence[str], kind: Kind) -> dict[str, str]:
    """premia's name to the header that probably holds it. The currency is read under any header,
    so it is never left to be mapped or declined.
    """
    bare_names = {name: _bare_name(name) for name in header if fold(name)}
    guesses: dict[str, str] = {}
    for finder in (_by_synonym, _by_likeness):
        for name, column in COLUMNS[kind].items():
            free = {text: bare for text, bare in bare_names.items() if text not in guesses.values()}
            if name not in guesses and (found := finder(column, free)):
                guesses[name] = found
    guesses.pop("currency", None)
    return guesses


def _bare_name(header: str) -> str:
    return "".join(word for word in words(_UNIT.sub("", header)) if word not in _SMALL_WORDS)


def _by_synonym(column: Column, bare_names: dict[str, str]) -> str | None:
    return next(
        (text for word in _SYNONYMS[column] for text in bare_names if bare_names[text] == word),
        None,
    )


def _by_likeness(column: Column, bare_names: dict[str, str]) -> str | None:
    """The header that misspells the column's name, or has one of its telling words."""
    for text, bare in bare_names.items():
        marked = any(word in _TELLING_WORDS and word in _SYNONYMS[column] for word in words(text))
        misspelt = get_close_matches(bare, [fold(column.name)], cutoff=0.85)
        if bare not in ALL_NAMES and (marked or misspelt):
            return text
    return None
