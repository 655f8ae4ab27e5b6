"""The monitor: checks the deliveries, the newest period and the newest version.

It stores what it finds. A finding's topic names the delivery, period or version that it is about.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta

from ...core.errors import DataError
from ...core.model.book import WHOLE_BOOK, Book
from ...core.model.params import FitName
from ...core.model.series import Series
from ...core.periods import QUARTER, YEAR, Period
from ...core.progress import step
from ...core.settings import MATERIAL, MonitorSettings, Settings
from ...core.studies.newest_period import Evidence, SizeEvidence, evidence_so_far
from ...core.studies.surveillance import Finding, ParameterEvidence, silent_periods, survey
from ...sql.book.relations import Relations, Saved, rows_of
from ...sql.ledger import versions
from ...sql.ledger.versions import StoredVersion
from ...sql.storage import clock, problems
from ...sql.storage.problems import Rerun
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace
from ..book.claims import read_claim_history
from ..book.rated_book import read_claims
from ..book.scope import BookRecords
from ..gates.check import settled_subjects
from ..load.validation.column_history import changed_columns
from ..load.validation.expectations import RangeSuite


@step("Check the newest data")
def examine(workspace: Workspace, settings: Settings) -> tuple[int | None, list[Row]]:
    """Runs every check and stores the findings. Returns the version in force, and the findings."""
    with workspace.read() as warehouse:
        version = versions.in_force(warehouse)
        found = [
            *_late_deliveries(warehouse, settings.monitor, clock.today()),
            *_quarantine_rates(warehouse, settings.monitor),
            *_changed_columns(warehouse, settings),
        ]
        if version:
            found += _claims_and_parameters(warehouse, versions.find(warehouse, version), settings)
    findings = [{"topic": topic, **vars(finding)} for topic, finding in found]
    now = clock.now()
    with workspace.write() as warehouse:
        stamp = {"checked_at": now, "version": version}
        warehouse.append("findings", [_as_stored(finding) | stamp for finding in findings])
    return version, findings


@step("Compare the columns with their past", brief=True)
def examine_loaded_cover(
    workspace: Workspace, settings: Settings, saved: Saved
) -> tuple[list[Row], Saved]:
    """The findings that should not wait for the monitor's next run, which will store them.

    A gate asks the same, so the relations that it made are added to the saved ones.
    """
    with workspace.read() as warehouse:
        Relations(warehouse).restore(saved)
        found = _changed_columns(warehouse, settings, RangeSuite())
        findings = [{"topic": topic, **vars(finding)} for topic, finding in found]
        return findings, Relations(warehouse).save(workspace.scratch)


def awaited_periods(workspace: Workspace) -> dict[str, set[Period]]:
    """The periods that the latest monitoring run found due or missing, by the check's name."""
    awaited: dict[str, set[Period]] = {"late_delivery": set(), "missing_period": set()}
    with workspace.read() as warehouse:
        for row in warehouse.rows("monitoring/awaited"):
            awaited[row["check_name"]].add(Period.parse(row["period"]))
    return awaited


def ask_to_reprice(
    workspace: Workspace, awaited: dict[str, set[Period]], monitor: MonitorSettings
) -> None:
    """Asks for a re-pricing if an `awaited` period has come that the last scheduled one lacked.

    The next scheduled re-pricing may be three months away.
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
    """A finding for each delivery over the limit, or else for the worst delivery."""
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


def _changed_columns(
    warehouse: Warehouse, settings: Settings, suite: RangeSuite | None = None
) -> Iterator[tuple[str, Finding]]:
    """What would hold the next version at the gate of this name."""
    rows = rows_of(warehouse, warehouse.value("deliveries/in_use"))
    settled = settled_subjects(rows).get("changed_columns", ())
    changes = [c for c in changed_columns(rows, settings.model, suite) if c.subject not in settled]
    if sum(change.share for change in changes) > MATERIAL:
        for change in changes:
            yield change.subject, Finding("changed_columns", True, change.text, change.share)


def _claims_and_parameters(
    warehouse: Warehouse, version: StoredVersion, settings: Settings
) -> Iterator[tuple[str, Finding]]:
    """The statistical checks, which take the book as a whole."""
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
    evidence = _newest_period(records, series, settings)
    if not evidence.sizes:
        evidence = replace(evidence, sizes=_sizes_on_cover(book, period, settings.pricing.limit))
    pair = _versions_to_compare(warehouse, version)
    parameters = _parameters(warehouse, *pair) if pair else None
    for finding in survey(evidence, parameters, settings.monitor.false_alarm_rate):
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
    """The series without periods whose claims never came, which say nothing of its swings."""
    kept = [place for place, period in enumerate(series.periods) if period not in periods]
    exposure = None if series.exposure is None else series.exposure[kept]
    return Series(tuple(series.periods[place] for place in kept), series.claims[kept], exposure)


def _newest_period(records: BookRecords, series: Series, settings: Settings) -> Evidence:
    history = read_claim_history(records, series.months).history
    as_at = {row["recorded"]: row["as_at"] for row in records.relations.rows("record_days")}
    days = [row["day"] for row in records.relations.rows("claim_deliveries") if row["day"]]
    delivered = {Period.containing(as_at.get(day, day), series.months).number for day in days}
    return evidence_so_far(series, history, settings.projection, settings.pricing.limit, delivered)


def _sizes_on_cover(book: Book, period: Period, limit: float | None) -> SizeEvidence | None:
    """For amounts that have no history, such as those that the rows of cover state."""
    amounts = book.amounts
    if not amounts.amount.size:
        return None
    age = period.number - amounts.first_month // period.months
    last_year = (age > 0) & (age * period.months <= YEAR)  # so that inflation is no drift
    return SizeEvidence(amounts.amount[age == 0], amounts.amount[last_year], limit)


def _versions_to_compare(warehouse: Warehouse, in_force: StoredVersion) -> tuple[int, int] | None:
    """The version in force and a newer one that is held, or else the version before it and it."""
    newest = warehouse.rows("summaries/versions")[-1]
    if newest["status"] == "held":
        return in_force.version, newest["version"]
    return (in_force.baseline_version, in_force.version) if in_force.baseline_version else None


def _parameters(warehouse: Warehouse, before: int, after: int) -> ParameterEvidence | None:
    """The whole book's estimates in two versions, from the fits that price the later version.

    None where only one version has calendar factors, as they change what is estimated.
    """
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
