"""What `premia status` shows: the workspace's state, and each thing that needs a person."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, timedelta
from pathlib import Path

from ...core.errors import PremiaError, SettingsError
from ...core.periods import Period
from ...core.section import next_due
from ...core.settings import ScheduleSettings, Settings
from ...sql.storage import clock, problems, published_index, retractions
from ...sql.storage.problems import OpenProblem, Problem, ProblemRecord
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace
from ..config import Config, load_config
from ..present import view
from .alert import history_alerts

# The record's word on these is that of the last run, and they can be judged afresh.
_JUDGED_NOW = ("overdue", "bad_settings")


def status(workspace: Workspace, config: Path | None, *, check: bool) -> Row:
    """The workspace's state. With `check`, a warehouse that cannot be read is one more problem."""
    record = problems.read(workspace)
    state, found, times = _nothing_known(), [], {}
    try:
        if workspace.exists() or workspace.published.exists() or not record.serial:
            state |= view.status(workspace)
            with workspace.read() as warehouse:
                times = warehouse.rows("monitoring/last_times")[0]
                state |= _ages(warehouse, times["loaded"])
                found += history_alerts(warehouse)
                found += warehouse.rows("monitoring/unanswered_alerts")
                faults = published_index.open_faults(workspace.published, warehouse)
                faults += retractions.faults(workspace.retractions_file, warehouse)
            found += [_row(Problem(check="published", topic="files", message=m)) for m in faults]
    except PremiaError as fault:
        if not check or not workspace.folder.exists():
            raise
        found.append(_row(Problem(check="warehouse", topic="warehouse", message=str(fault))))
    written = {"reprice": times.get("priced"), "monitor": times.get("monitored")}
    last = {
        job: _latest(record.job(job).last_success, written.get(job))
        for job in problems.SCHEDULED_JOBS
    }
    recorded = [problem for problem in record.still_open() if problem.check not in _JUDGED_NOW]
    present = _present_problems(workspace, record, config, last["reprice"])
    found = [*map(_row, [*recorded, *present]), *found]
    return state | {"ok": not found, "problems": found, "last_success": last}


def _nothing_known() -> Row:
    state = {"in_force": None, "held": [], "new_data": False, "deliveries": [], "alerts": []}
    return state | {"data": None, "version": None}


def _ages(warehouse: Warehouse, loaded_at: datetime | None) -> Row:
    reach = {row["kind"]: _last_day(row) for row in warehouse.rows("monitoring/reach")}
    day = reach.get("claims") or reach.get("totals") or reach.get("exposures")
    data = day and {"reaches": day, "age_days": _days_since(day), "loaded_at": loaded_at}
    if not (in_force := warehouse.row("versions/in_force")):
        return {"data": data}
    if not (version := warehouse.row("versions/one", version=in_force["version"])):  # it was lost
        return {"data": data}
    dates = {name: version[name] for name in ("valuation_date", "created_at")}
    age = {
        "valid_from": in_force["valid_from"],
        "age_days": _days_since(dates["created_at"].date()),
    }
    return {"data": data, "version": dates | age}


def _last_day(reach: Row) -> date:
    months, latest = reach["months"], reach["latest"]
    return min(Period.containing(latest, months).last_day if months else latest, clock.today())


def _days_since(day: date) -> int:
    return (clock.today() - day).days


def _latest(*times: datetime | None) -> datetime | None:
    return max(filter(None, times), default=None)


def _present_problems(
    workspace: Workspace, record: ProblemRecord, config: Path | None, priced_at: datetime | None
) -> Iterator[Problem]:
    """Problems judged now, by the settings named or else those that the jobs last ran with."""
    used = record.settings_file
    is_served = record.is_serving or record.job("watch").last_unattended
    try:
        file = config or (used if used and (is_served or Path(used).is_file()) else None)
        setup = load_config(file)
    except SettingsError as fault:
        yield Problem(check="bad_settings", topic="settings", message=str(fault))
        setup = Config(Settings(schedule=ScheduleSettings(watch="", reprice="")), None)
    schedule, known = setup.settings.schedule, {problem.key for problem in record.problems}
    if setup.settings.publish.to:
        from ..publish.hand_off import pending_hand_offs  # which imports NumPy and Arrow

        with suppress(PremiaError):  # a warehouse that cannot be read is told already
            yield from (p for p in pending_hand_offs(workspace, setup) if p.key not in known)
    yield from _stopped_serving(workspace, record, schedule)
    yield from overdue_repricing(priced_at, schedule)


def overdue_repricing(last: datetime | None, schedule: ScheduleSettings) -> Iterator[Problem]:
    """A problem if a scheduled run that began on time would by now have ended, or been stopped."""
    allowed = schedule.patience_seconds + schedule.timeout_seconds
    if due := _missed(schedule.reprice, schedule.timezone, last, allowed):
        message = (
            f"Re-pricing is overdue: schedule.reprice had it due at {due:%Y-%m-%d %H:%M} UTC, and "
            f"the last was on {last:%Y-%m-%d}. Mend whatever else `premia status --check` names, "
            "and resume the deployment if it is paused; or start it with `premia run`."
        )
        yield Problem(check="overdue", topic=f"reprice {due:%Y-%m-%d %H:%M}", message=message)


def _stopped_serving(
    workspace: Workspace, record: ProblemRecord, schedule: ScheduleSettings
) -> Iterator[Problem]:
    """A problem if the watch has stopped. Only `premia status` can find it, as no job runs."""
    last, is_alive = record.job("watch").last_unattended, _is_served(workspace)
    allowed = schedule.patience_seconds + (schedule.timeout_seconds if is_alive else 0)
    if record.is_serving and not is_alive:
        message = "`premia serve` has died. Start it again, and it will run what it missed."
    elif _missed(schedule.watch, schedule.timezone, last, allowed):
        message = (
            f"No watch has run since {last:%Y-%m-%d %H:%M} UTC. Start `premia serve` or the work "
            'pool, or resume the deployment. If none is wanted, set watch = "" under [schedule].'
        )
    else:
        return
    yield Problem(check="serve_down", topic="serve", message=message)


def _missed(cron: str, timezone: str, last: datetime | None, seconds: float) -> datetime | None:
    if not (cron and last):
        return None
    due = next_due(cron, timezone, last)
    return due if clock.now() > due + timedelta(seconds=seconds) else None


def _is_served(workspace: Workspace) -> bool:
    if not workspace.serving_lock.exists():
        return False
    from filelock import FileLock

    with suppress(OSError), FileLock(workspace.serving_lock, timeout=0):
        return False
    return True  # or the lock is another user's, and the time of the last watch must tell


def _row(problem: Problem) -> Row:
    return {
        "check": problem.check,
        "topic": problem.topic,
        "message": problem.detail or problem.message,
        "since": problem.since if isinstance(problem, OpenProblem) else None,
    }
