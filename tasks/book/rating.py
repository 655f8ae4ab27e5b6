"""How cover and new risks are rated: by a tariff and calendar factors, fitted or stored."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isfinite

import numpy as np
import pyarrow as pa

from ...core.arrays import Flags, Floats, Ints
from ...core.errors import SettingsError
from ...core.model.book import WHOLE_BOOK
from ...core.model.cover import Cover, DistinctSpans, LineRating
from ...core.periods import Period
from ...core.pricing.terms import Terms
from ...core.section import suggestion
from ...core.tariff.factors import BLANK, Bands, Categories, Levels, Values, json_path, number_text
from ...core.tariff.tables import Tariff
from ...core.text import listed
from ...sql.book.relations import Relations
from ...sql.ledger.rate_books import calendar_of, tariff_of
from ...sql.ledger.versions import StoredVersion
from ...sql.storage.warehouse import Warehouse
from .ageing import Ageing
from .scope import Scope

MOST_BANDS = 8  # in which a numeric factor is shown
NOT_RATED = "(not in the tariff)"


@dataclass(frozen=True, eq=False)
class Classes:
    """The book's risk classes, in the order of their codes."""

    risks: dict[str, Values]
    count: int
    unread: tuple[str, ...]  # the factors that some were read without

    @classmethod
    def read(cls, relations: Relations, factors: Sequence[str]) -> "Classes":
        if not factors:
            return cls({}, 0, ())
        paths = list(map(json_path, factors))
        rows = relations.bind(factor_paths=paths).table("class_factors")["categories"]
        cells = pa.chunked_array([chunk.flatten() for chunk in rows.chunks], rows.type.value_type)
        risks, unread = {}, []
        for place, factor in enumerate(factors):
            column = cells.take(np.arange(place, len(cells), len(factors)))
            risks[factor] = Values.of(column)
            unread += [factor] * bool(column.null_count)
        return cls(risks, len(rows), tuple(unread))


@dataclass(frozen=True, eq=False)
class FactorGroups:
    """Sorts policies by each rating factor and by segment. A numeric factor has a few bands."""

    levels: Sequence[Levels]
    places: Sequence[Ints]  # for each factor, by risk class
    segments: Categories | None

    @classmethod
    def of(
        cls, tariff: Tariff, classes: Classes, segment_by: str | None, segments: Sequence[str]
    ) -> "FactorGroups":
        shown = [
            levels.merged(table.observed.exposure, MOST_BANDS)[0]
            if isinstance(levels, Bands) and table.observed
            else levels
            for table in tariff.frequency.tables
            for levels in table.axes
            if len(table.axes) == 1
        ]
        places = [levels.places(classes.risks[levels.factor]) for levels in shown]
        if not segment_by or segment_by in tariff.levels:
            return cls(shown, places, None)
        return cls(shown, places, Categories(segment_by, tuple(segments)))

    @property
    def names(self) -> list[tuple[str, str]]:
        """Each group's factor and category."""
        every = filter(None, [*self.levels, self.segments])
        return [(own.factor, label) for own in every for label in (*own.labels, NOT_RATED)]

    def totals(
        self,
        cover: Cover,
        chosen: Flags,
        segment: pa.ChunkedArray,
        columns: Sequence[Flags | Floats],
    ) -> Floats:
        """A row per group, with the total of each column. A fleet goes by its largest risk.

        `segment` and the columns have a value for each of the `chosen` policies.
        """
        risk_class = np.zeros(chosen.size, np.int64)
        if self.levels and cover.risk_class is not None:
            lines, weights, latest = cover.latest(LineRating())
            classes = cover.risk_class[latest]
            order = np.lexsort((classes, -weights, lines.unit))
            risk_class = classes[order[np.searchsorted(lines.unit[order], np.arange(chosen.size))]]
        groups = [(a, b[risk_class[chosen]]) for a, b in zip(self.levels, self.places, strict=True)]
        if self.segments:
            groups.append((self.segments, self.segments.places(Values.of(segment))))
        totals: list[np.ndarray] = [np.empty((0, len(columns)))]
        for levels, places in groups:
            size = len(levels.labels) + 1
            totals.append(np.column_stack([np.bincount(places % size, x, size) for x in columns]))
        return np.concatenate(totals)


@dataclass(frozen=True)
class Rating:
    """What turns a year of cover into rated exposure."""

    mean_tariff: float = 1.0  # of the supplied column
    tariff: Tariff = field(default_factory=Tariff)  # of the rating factors
    calendar: Mapping[Period, float] = field(default_factory=dict)
    weighs_by_day: bool = True  # as in LineRating
    ageing: Ageing | None = None

    @classmethod
    def of_version(cls, warehouse: Warehouse, version: StoredVersion) -> "Rating":
        tariff, calendar = tariff_of(warehouse, version), calendar_of(warehouse, version)
        by_day = version.settings.get("checks") != {"strict": False}
        lead = version.settings["projection"]["lead_months"]
        ageing = Ageing.of(version.ageing, Scope.of_version(version), lead)
        return cls(version.mean_tariff, tariff, calendar, by_day, ageing)

    def classes(self, relations: Relations) -> Classes:
        return Classes.read(relations, list(self.tariff.levels))

    def with_aged(self, classes: Classes) -> Classes:
        """The classes, followed by those that they age into."""
        if not self.ageing:
            return classes
        count = classes.count * (self.ageing.most_years + 1)
        return replace(classes, risks=self.ageing.aged(classes.risks, self.tariff), count=count)

    def of_lines(self, spans: DistinctSpans, months: int, classes: Classes) -> LineRating:
        """The rating as arrays, for a book with these spans, length of period and classes."""
        rating = LineRating(self.mean_tariff, weighs_by_day=self.weighs_by_day)
        if self.tariff.levels:
            every = self.with_aged(classes)
            frequency, severity = (
                each.of(every.risks, every.count)
                for each in (self.tariff.frequency, self.tariff.severity)
            )
            ageing = self.ageing and self.ageing.of_lines(classes.risks)
            rating = replace(rating, frequency=frequency, severity=severity, ageing=ageing)
        if self.tariff.at_fault.tables:
            rating = replace(rating, at_fault=self.tariff.at_fault.of(classes.risks, classes.count))
        if not self.calendar:
            return rating
        own_months = next(iter(self.calendar)).months  # an earlier version's may be another
        factors = {
            number: factor
            for number in np.unique(spans.shares.period).tolist()
            for period in [Period.containing(Period.numbered(number, months).start, own_months)]
            if (factor := self.calendar.get(period)) is not None
        }
        by_span = spans.mean_factors(np.array(list(factors)), np.array(list(factors.values())))
        return replace(rating, calendar=by_span)

    def unrated(self, classes: Classes) -> Iterator[str]:
        """Warnings of cover that the tariff cannot rate, or rates apart from its curves."""
        for factor, levels in self.tariff.levels.items():
            if factor in classes.unread:
                yield (
                    f'Some exposures were read before "{factor}" was a rating factor, and count as '
                    f'its category "{BLANK}". Ingest their files again.'
                )
            if isinstance(levels, Bands) and (codes := list(map(number_text, levels.codes))):
                key, blanks = json.dumps(factor, ensure_ascii=False), [f'"{c}" = ""' for c in codes]
                yield (
                    f'These values of "{factor}" are taken as codes for "unknown", and each is '
                    f"rated on a line of its own: {listed(codes)}. To count them as blank, set "
                    f"recode = {{ {key} = {{ {', '.join(blanks)} }} }} under [exposures]. If one "
                    "is a real number, recode it to the nearest other value."
                )
            unseen = self.tariff.unknown_values(factor, classes.risks[factor])
            if unseen := [name for name in unseen if name != BLANK or factor not in classes.unread]:
                kind = "values" if isinstance(levels, Bands) else "categories"
                yield (
                    f'These {kind} of "{factor}" have no experience, and are rated as average: '
                    f"{listed(unseen)}. Check that they are written as in earlier files."
                )


def refuse_infinite(version: StoredVersion, terms: Terms) -> None:
    if terms.basis.in_money and not isfinite(terms.basis.mean_claim):
        raise SettingsError(f"Version {version.version} has no finite premiums. Set pricing.limit.")


def segment_terms(version: StoredVersion, terms: Mapping[str, Terms], segment: str | None) -> Terms:
    if not terms:
        raise no_policies(version)
    if segment is not None and segment not in terms:
        raise SettingsError(f'There is no segment "{segment}". {suggestion(segment, list(terms))}')
    return terms[segment or WHOLE_BOOK]


def no_policies(version: StoredVersion) -> SettingsError:
    return SettingsError(
        f"Version {version.version} prices no policies, and a whole portfolio's parameters "
        "must not price one. Deliver exposures, and run again."
    )
