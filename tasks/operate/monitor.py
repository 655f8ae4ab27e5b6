"""Gathers what the monitor judges, and stores its findings."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from ...core.errors import DataError
from ...core.fitting.count_fit import fit_counts
from ...core.model.book import WHOLE_BOOK, Book
from ...core.model.counts import probability_active
from ...core.model.params import FitName
from ...core.model.series import FEWEST_PERIODS, Series
from ...core.periods import QUARTER, YEAR, Period
from ...core.progress import step
from ...core.settings import MonitorSettings, Settings
from ...core.studies.so_far import evidence_so_far
from ...core.studies.surveillance import (
    CountEvidence,
    Evidence,
    Finding,
    ParameterEvidence,
    SizeEvidence,
    StreamEvidence,
    silent_periods,
    survey,
)
from ...sql.ledger import versions
from ...sql.ledger.versions import StoredVersion
from ...sql.storage import clock, problems
from ...sql.storage.problems import Rerun
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace
from ..book.claims import read_claim_history
from ..book.rated_book import read_claims
from ..book.scope import BookRecords


@step("Check the newest data")
def examine(workspace: Workspace, settings: Settings) -> tuple[int | None, list[Row]]:
    """The version in force, and the findings."""
    with workspace.read() as warehouse:
        version = versions.in_force(warehouse)
        found = [
            *_late_deliveries(warehouse, settings.monitor, clock.today()),
            *_quarantine_rates(warehouse, settings.monitor),
        ]
        if version:
            found += _statistics(warehouse, versions.find(warehouse, version), settings)
    findings = [{"topic": topic, **vars(finding)} for topic, finding in found]
    now = clock.now()
    with workspace.write() as warehouse:
        stamp = {"checked_at": now, "version": version}
        warehouse.append("findings", [_as_stored(finding) | stamp for finding in findings])
    return version, findings


def awaited_periods(workspace: Workspace) -> dict[str, set[Period]]:
    """By check, as the latest monitoring run found them."""
    awaited: dict[str, set[Period]] = {"late_delivery": set(), "missing_period": set()}
    with workspace.read() as warehouse:
        for row in warehouse.rows("monitoring/awaited"):
            awaited[row["check_name"]].add(Period.parse(row["period"]))
    return awaited


def ask_to_reprice(
    workspace: Workspace, awaited: dict[str, set[Period]], monitor: MonitorSettings
) -> None:
    """If a period has come that was due for the last scheduled re-pricing, and `awaited` since.

    The next one may be three months away.
    """
    still = awaited_periods(workspace)
    come = [
        period
        for period in set[Period]().union(*awaited.values()) - still["missing_period"]
        if all(period.last_day < late.last_day for late in still["late_delivery"])
    ]
    with problems.edit(workspace) as record:
        job = record.job("reprice")
        if (ran := job.last_unattended) and any(
            (ran.date() - period.last_day).days >= monitor.grace_days for period in come
        ):
            job.rerun = job.rerun or Rerun(since=clock.now(), parameters={})


def _as_stored(finding: Row) -> Row:
    return {("check_name" if name == "check" else name): value for name, value in finding.items()}


def _late_deliveries(
    warehouse: Warehouse, monitor: MonitorSettings, today: date
) -> Iterator[tuple[str, Finding]]:
    for row in warehouse.rows("monitoring/reach"):
        awaited = Period.containing(row["latest"], max(row["months"], QUARTER)).shifted(1)
        due = awaited.last_day + timedelta(days=monitor.grace_days)
        late = today > due
        message = f"The {row['kind']} of {awaited} {'were' if late else 'are'} due by {due}."
        cure = " Look for a refused file in the inbox, or ask the sender." if late else ""
        yield f"{row['kind']} {awaited}", Finding("late_delivery", late, message + cure)


def _quarantine_rates(
    warehouse: Warehouse, monitor: MonitorSettings
) -> Iterator[tuple[str, Finding]]:
    """Each delivery over the limit, or else the worst."""
    rates = warehouse.rows("monitoring/quarantine_rates")
    for row in [row for row in rates if row["rate"] > monitor.max_quarantined] or rates[:1]:
        message = (
            f"{row['rate']:.1%} of the rows of delivery {row['delivery']} ({row['file']}) are "
            f"quarantined; monitor.max_quarantined is {monitor.max_quarantined:.1%}."
        )
        alert = row["rate"] > monitor.max_quarantined
        finding = Finding(
            "quarantine_rate", alert, message, row["rate"], 0, monitor.max_quarantined
        )
        yield f"delivery {row['delivery']}", finding


def _statistics(
    warehouse: Warehouse, version: StoredVersion, settings: Settings
) -> Iterator[tuple[str, Finding]]:
    model = settings.model.model_copy(update={"segment_by": None})
    try:
        records = BookRecords.in_use(warehouse, settings.model_copy(update={"model": model}))
        book = read_claims(records)
    except DataError:  # every claim has been retracted
        return
    series = book.series.get(WHOLE_BOOK)
    if series is None:
        return
    period, silent = series.periods[-1], silent_periods(series)
    yield from _missing_periods(series, silent)
    series = _without(series, set(silent) - {period})
    sizes = _sizes(book, period, settings.pricing.limit)
    if settings.projection.enabled:
        evidence = _so_far(records, series, settings)
        evidence = replace(evidence, sizes=evidence.sizes or sizes)  # amounts stated on cover
    else:
        counts = _counts(warehouse, version.version, series, silent)
        evidence = Evidence(period, counts, _stream(series), sizes)
    pair = _versions_to_compare(warehouse, version)
    evidence = replace(evidence, parameters=_parameters(warehouse, *pair) if pair else None)
    for finding in survey(evidence, settings.monitor.false_alarm_rate):
        between_versions = pair and finding.check.startswith("parameter")
        yield f"version {pair[1]}" if pair and between_versions else str(period), finding


def _missing_periods(series: Series, silent: list[Period]) -> Iterator[tuple[str, Finding]]:
    for period in series.missing:
        message = f"{period} is missing, though later periods have come. Ask for its claims."
        yield str(period), Finding("missing_period", True, message)
    for period in silent:
        message = f"{period} has no claims, though it should have many. Ask for its claims."
        yield str(period), Finding("missing_period", True, message)


def _without(series: Series, periods: set[Period]) -> Series:
    """A period whose claims never came says nothing of how far the others swing."""
    kept = [place for place, period in enumerate(series.periods) if period not in periods]
    exposure = None if series.exposure is None else series.exposure[kept]
    return Series(tuple(series.periods[place] for place in kept), series.claims[kept], exposure)


def _so_far(records: BookRecords, series: Series, settings: Settings) -> Evidence:
    history = read_claim_history(records, series.months).history
    as_at = {row["recorded"]: row["as_at"] for row in records.relations.rows("record_days")}
    days = [row["day"] for row in records.relations.rows("claim_deliveries") if row["day"]]
    delivered = {Period.containing(as_at.get(day, day), series.months).number for day in days}
    return evidence_so_far(series, history, settings.projection, settings.pricing.limit, delivered)


def _stored_periods(warehouse: Warehouse, version: int) -> list[Row]:
    rows = warehouse.rows("versions/periods", version=version)
    return [row for row in rows if row["segment"] == WHOLE_BOOK]


def _sizes_of_periods(stored: list[Row], series: Series) -> np.ndarray:
    """Each period's exposure over that of the version's mean period, or 1 where it is unknown."""
    if series.exposure is None or not all(row["exposure"] for row in stored):
        return np.ones(len(series.periods))
    return series.exposure / np.mean([row["exposure"] for row in stored])


def _counts(
    warehouse: Warehouse, version: int, series: Series, silent: list[Period]
) -> CountEvidence | None:
    left_out = set(map(str, silent))
    stored = [row for row in _stored_periods(warehouse, version) if row["period"] not in left_out]
    if not any(row["claim_count"] for row in stored):
        return None
    expected = np.mean([row["claim_count"] for row in stored]) * _sizes_of_periods(stored, series)
    *history, (_, actual, newest) = zip(
        series.periods, series.claims.tolist(), expected.tolist(), strict=True
    )
    return CountEvidence(actual, newest, history)


def _stream(series: Series) -> StreamEvidence | None:
    """Fitted with the newest period: a fit to quiet ones alone knows no active stream."""
    if len(series.periods) < FEWEST_PERIODS or not series.claims.any():
        return None
    data = series.claims, series.relative_exposure
    two, one = fit_counts(*data), fit_counts(*data, streams=1)
    *earlier, newest = probability_active(two.params, *data).tolist()
    by_period = dict(zip(series.periods, earlier, strict=False))
    return StreamEvidence(newest, two.params, two.loglik - one.loglik, by_period)


def _sizes(book: Book, period: Period, limit: float | None) -> SizeEvidence | None:
    amounts = book.amounts
    if not amounts.amount.size:
        return None
    age = period.number - amounts.first_month // period.months
    last_year = (age > 0) & (age * period.months <= YEAR)  # so that inflation is no drift
    return SizeEvidence(amounts.amount[age == 0], amounts.amount[last_year], limit)


def _versions_to_compare(warehouse: Warehouse, in_force: StoredVersion) -> tuple[int, int] | None:
    """The one in force with a newer one that is held, or else with the one it followed."""
    newest = warehouse.rows("summaries/versions")[-1]
    if newest["status"] == "held":
        return in_force.version, newest["version"]
    return in_force.baseline_version and (in_force.baseline_version, in_force.version)


def _parameters(warehouse: Warehouse, before: int, after: int) -> ParameterEvidence | None:
    """None where only one version has calendar factors, as they change what is estimated."""
    made_with = (versions.find(warehouse, v).settings for v in (before, after))
    if len({settings["projection"]["enabled"] for settings in made_with}) > 1:
        return None
    fits = [
        row
        for row in warehouse.rows("versions/fits", version=after)
        if row["segment"] == WHOLE_BOOK
    ]
    watched = {row["fit"] for row in fits if row["used_for_pricing"]} or {
        FitName.PORTFOLIO_COUNTS_ONE_STREAM,
        FitName.SIZES,
    }

    def estimates(version: int) -> dict[str, tuple[float, float | None]]:
        return {
            row["parameter"]: (row["estimate"], row["std_error"])
            for row in warehouse.rows("versions/parameters", version=version)
            if row["segment"] == WHOLE_BOOK and row["fit"] in watched
        }

    return ParameterEvidence(estimates(before), estimates(after))
