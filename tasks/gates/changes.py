"""The gates that ask what has changed since earlier versions, and whether a person must approve."""

import json
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from ...core.model.book import Sample
from ...core.pricing.basis import Basis
from ...core.pricing.choice import choose_basis
from ...core.pricing.prices import PremiumTotals, priced_segments
from ...core.pricing.terms import capped
from ...core.settings import MATERIAL, PricingSettings, Settings
from ...sql.book.relations import Relations
from ...sql.ledger.deliveries import Delivery
from ...sql.ledger.versions import StoredVersion
from ..book.scope import BookRecords
from ..load.readings import columns_in_doubt, columns_now_read, has_other_rates, reading_of
from ..model.dislocation import FAR, Dislocation, measure_dislocation
from .check import Case, Finding, OpenBook, Outcome, gate, weighed
from .warnings import of_segment


@gate("earlier_valuation", order=110)
def earlier_valuation(case: Case) -> Outcome | None:
    valued, baseline = case.rated.scope.valuation_date, case.earlier.in_force
    if not baseline or valued >= baseline.valuation_date:
        return None
    return Outcome(
        False,
        f"This version is valued at {valued}, before version {baseline.version}, which is in force "
        f"and valued at {baseline.valuation_date}. It would price the policies of that earlier "
        "day, and take the place of the later versions in the rate schedule.",
        "If it is an experiment, reject it; `premia preview --valuation-date` stores nothing. "
        "Approve it only if the later data were wrong, with --applies-from if cover that has begun "
        "must keep its version.",
    )


@gate("rate_change", order=120)
def rate_change(case: Case) -> Outcome | None:
    """Judges the change from the version in force, and what the cap keeps out of that change."""
    found = list(filter(None, [_mean_change(case), _kept_by_bounds(case)]))
    if not (found := [each for each in found if not each.passed] or found):
        return None
    reasons, cures = [each.reason for each in found], [each.cure for each in found if each.cure]
    return Outcome(found[0].passed, " ".join(reasons), " ".join(cures))


def _kept_by_bounds(case: Case) -> Outcome | None:
    if not case.prices or not (restoration := case.prices.restoration):
        return None
    missed = restoration.missed
    return Outcome(
        abs(missed) <= MATERIAL,
        f"Within pricing.max_premium_change, the total premium is {abs(missed):.1%} "
        f"{'above' if missed > 0 else 'below'} the total without it; {MATERIAL:.0%} is allowed.",
        "Widen the cap, or approve this version to reach that total over several years.",
    )


def _mean_change(case: Case) -> Outcome | None:
    prices, baseline = case.prices, case.earlier.in_force
    if lost := case.earlier.precedent.lost_baseline:
        return Outcome(
            False,
            f"Version {lost} is in force but was lost from the warehouse, so the change from it "
            "can be neither judged nor capped.",
            f"Compare these premiums with published/v{lost:06d}.",
        )
    if not baseline or not baseline.streams:
        return None
    totals = prices.totals if prices else PremiumTotals()
    had_money = bool(totals.renewing["premium"].policies)
    if prices and had_money and not prices.in_money:
        return Outcome(
            False,
            f"Version {baseline.version} has premiums in money, and this one has only frequencies.",
            "Deliver the amounts, or set pricing.mean_claim.",
        )
    measure = "premium" if had_money else "frequency"
    if not np.isfinite(totals.total[measure]):
        return None  # finite_premia says why
    renewing, limit = totals.renewing[measure], case.limits.max_rate_change
    if not renewing.policies:
        return Outcome(
            False,
            f"None of the policies of version {baseline.version} is priced, so the change cannot "
            "be judged.",
            "Check that their cover was delivered and that ids are written as before.",
        )
    change = renewing.now / renewing.before - 1
    return Outcome(
        abs(change) <= limit,
        f"The mean {measure} of {renewing.policies:,} renewing policies moves by {change:+.1%} "
        f"from version {baseline.version}; gates.max_rate_change allows {limit:.0%}.",
    )


_CAUSES = {
    "risk": "their own rating values changed, beyond the book's usual rate",
    "tariff": "the tariff changed",
    "experience": "their earlier claims and cover changed, or count differently",
    "terms": "their segment's level or the expenses changed",
}
_MOST_GROUPS = 3


@gate("dislocation", order=125)
def dislocation(case: Case) -> Outcome | None:
    """The backstop for whatever moves many policies and leaves the total as it is."""
    prices, baseline, limit = case.prices, case.earlier.in_force, case.limits.max_dislocation
    if not prices or not baseline or limit == 1:
        return None
    if not (found := measure_dislocation(case.rated, prices, baseline, case.settings.pricing)):
        return None
    moved = sum(found.causes.values())
    reason = (
        f"{moved:,} of {found.renewing:,} renewing policies ({moved / found.renewing:.1%}) move by "
        f"over {FAR:.0%} from version {baseline.version}, apart from the level, their own new "
        f"claims and the usual changes of risk; gates.max_dislocation allows {limit * 100:g}%."
    )
    if moved / found.renewing <= limit:
        return Outcome(True, reason)
    causes = sorted(found.causes.items(), key=lambda each: -each[1])
    why = "; ".join(f"for {count:,}, {_CAUSES[cause]}" for cause, count in causes if count)
    return Outcome(
        False,
        f"{reason} They move by {found.lowest:+.0%} to {found.highest:+.0%}: {why}."
        + _who_moves(found, baseline.groups.names),
        "The report shows the changes by factor. Mend the files or the settings. If the moves are "
        "meant, approve this version, or spread them over years with pricing.max_premium_change.",
    )


def _who_moves(found: Dislocation, names: list[tuple[str, str]]) -> str:
    """Names the groups in which more policies move up, or down, than in the rest of the book."""
    policies, moved = found.by_group[:, :1], found.by_group[:, 1:]
    if not names:
        return ""
    overall = moved[[factor == names[0][0] for factor, _ in names]].sum(axis=0) / found.renewing
    excess = moved - policies * overall
    told = [
        f"{moved[row, way]:,.0f} of the {policies[row, 0]:,.0f} with {names[row][0]} "
        f'"{names[row][1]}" {("fall", "rise")[way]}'
        for place in np.argsort(-excess, axis=None, kind="stable")[:_MOST_GROUPS]
        for row, way in [divmod(int(place), 2)]
        if excess[row, way] >= 1
    ]
    return f" Above all, {'; '.join(told)}." if told else ""


@gate("streams", order=130)
def streams(case: Case) -> Outcome | None:
    """A switch between one stream and two leaves the total as it is, so rate_change misses it.

    Both choices price today's histories, so new claims do not count as the switch's doing.
    """
    prices, baseline, pricing = case.prices, case.earlier.in_force, case.settings.pricing
    if not prices or not baseline or case.settings.model.streams != "auto":
        return None
    used = {prices.terms[segment].fitted_on for segment in priced_segments(prices.terms)}
    switches = []
    for sample in case.fitted.samples:
        if (segment := sample.segment) in used and segment in baseline.streams:
            basis, before = prices.terms[segment].basis, 2 if baseline.streams[segment] == 2 else 1
            if basis.streams != before:
                fits = case.fitted.fits[segment]
                kept, _ = choose_basis(sample, fits, basis.method, before, pricing)
                change = _largest_change(sample, kept, basis, pricing)
                switches.append((abs(change), change, segment, before))
    if not switches:
        return None
    size, change, segment, before = max(switches)
    now, then = ("two streams", "one") if before == 1 else ("one stream", "two")
    return Outcome(
        size <= case.limits.max_rate_change,
        f"The fit{of_segment(segment)} now chooses {now}, where version {baseline.version} had "
        f"{then}. That alone moves a policy's bonus-malus factor by up to {change:+.0%}; "
        f"gates.max_rate_change allows {case.limits.max_rate_change:.0%}.",
        f"Read the largest changes, then approve this version, or set model.streams = {before}.",
    )


def _largest_change(sample: Sample, before: Basis, now: Basis, pricing: PricingSettings) -> float:
    """Compares within the floor and the cap. max_change would only spread it over the years."""
    policies, _ = sample.cells()
    old, new = (
        capped(
            basis.relativity(basis.posterior(policies)),
            pricing.min_relativity,
            pricing.max_relativity,
        )
        for basis in (before, now)
    )
    changes = new / old - 1
    return float(changes[np.abs(changes).argmax()])


@gate("approval", order=150)
def approval(case: Case) -> Outcome | None:
    if not case.limits.require_approval:
        return None
    return Outcome(False, "gates.require_approval is set, so a person must approve it.")


@gate("looser_gates", order=160)
def looser_gates(case: Case) -> Outcome | None:
    """Names each setting that is looser, against the newest version that had it stricter."""
    loosened = {
        name: f"gates.{name} is {json.dumps(getattr(case.limits, name))}, "
        f"and was {json.dumps(earlier[name])} in version {version}"
        for version, earlier in sorted(case.earlier.precedent.gates.items())
        for name in case.limits.looser_than(earlier)
    }
    if not loosened:
        return None
    return Outcome(
        False,
        f"The gates are looser than before: {'; '.join(loosened.values())}.",
        "Put the settings back, or approve this version under the stricter ones.",
    )


_READINGS = """
-- A row per delivery used, with how it was read.
WITH examined AS (
    SELECT kind, flatten(list(unread)) AS unread_in_kind
    FROM unread_columns
    JOIN deliveries USING (delivery)
    GROUP BY kind
)
SELECT deliveries.*, status, unread, unread_in_kind
FROM deliveries
JOIN delivery_status USING (delivery)
SEMI JOIN used USING (delivery)
LEFT JOIN unread_columns USING (delivery)
LEFT JOIN examined USING (kind)
ORDER BY delivery
"""

_STORED_READINGS = """
-- The result of the gate `readings` in the version $version, if it has one.
SELECT passed, reason, subjects FROM gate_results WHERE version = $version AND gate = 'readings'
"""

# The settings under which a file that can be read either way gives other rows.
_MEANING = (
    *("keep", "columns", "sheet", "decimal", "date_order", "date_format", "divide_amounts"),
    *("recode", "rows", "overlaps", "exposure_unit", "end_date_inclusive", "counts_include_nil"),
)
_AS_IF_UNSET = {"overlaps": "add", "exposure_unit": "years", "divide_amounts": {}}


def _read_readings(book: OpenBook) -> list[Finding] | Outcome | None:
    """A version does not store the settings of files, so a refit repeats its stored outcome."""
    if stored := book.records.version:
        return _stored_outcome(book.delivered, stored)
    return list(_read_otherwise(book.delivered, book.settings))


@gate("readings", order=230, read=_read_readings)
def readings(case: Case, found: list[Finding] | Outcome | None) -> Outcome | None:
    if isinstance(found, list):
        return weighed(found, case.settled, "If each was read correctly")
    return found


def has_same_readings(records: BookRecords, settings: Settings, version: StoredVersion) -> bool:
    """Whether the settings disagree with the same deliveries as when the version was made."""
    stored = _stored_outcome(records.delivered, version)
    now = _read_otherwise(records.delivered, settings)
    return {finding.subject for finding in now} == set((stored and stored.subjects) or ())


def _stored_outcome(rows: Relations, version: StoredVersion) -> Outcome | None:
    stored = rows.bind(version=version.version).rows(_STORED_READINGS)
    return Outcome(**stored[0]) if stored else None


def _read_otherwise(rows: Relations, settings: Settings) -> Iterator[Finding]:
    """Each delivery that today's release or settings would read in another way."""
    for row in rows.rows(_READINGS):
        unread_in_kind, delivery = row.pop("unread_in_kind"), Delivery(**row)
        kind, file, number = delivery.kind, delivery.file, delivery.delivery
        again = (
            "Put it back where the settings find it, or read it again with `premia ingest FILE`."
        )
        earlier = f"{file} (delivery {number}) was read by an earlier release, without"
        if not json.loads(delivery.reading).get("strict"):
            yield Finding(f"{number} unchecked", f"{earlier} today's columns and checks. {again}")
        elif names := " and ".join(columns_now_read(delivery)):
            yield Finding(f"{number} unread {names}", f"{earlier} its column {names}. {again}")
        elif names := " or ".join(columns_in_doubt(delivery, unread_in_kind)):
            yield Finding(
                f"{number} unexamined {names}",
                f"{earlier} any column {names} that it may have, and the file is gone. {again}",
            )
        if not settings.source(kind).model_fields_set:  # these settings say nothing of such files
            continue
        then, now = (
            _meaning(text, file) for text in (delivery.reading, reading_of(kind, settings))
        )
        changed = [name for name in _MEANING if then.get(name) != now.get(name)]
        if has_other_rates(delivery, settings):
            changed.append("exchange_rates")
            now["exchange_rates"] = settings.claims.exchange_rates
        if changed:
            yield Finding(
                f"{number} {json.dumps(now, sort_keys=True)}",
                f"{file} (delivery {number}) was read with another {' and '.join(changed)} than "
                f"[{'claims' if changed == ['exchange_rates'] else kind}] has now. Read it again "
                f"with `premia ingest FILE`, or use `premia retract {number}`.",
            )


def _meaning(reading: str, file: str) -> dict[str, Any]:
    """The settings of a reading that decide which rows this file gives."""
    given = json.loads(reading)
    divisors = given.get("divide_amounts", {}).items()
    given["divide_amounts"] = {p: d for p, d in divisors if p == file or fnmatchcase(file, p)}
    return {n: v for n, v in given.items() if n in _MEANING and v != _AS_IF_UNSET.get(n)}
