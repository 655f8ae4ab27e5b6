"""Finds scheduled work that has not been done."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta

from ..core.crons import next_due
from ..core.settings import ScheduleSettings
from ..sql.storage import clock
from ..sql.storage.problems import Problem, Record
from ..sql.storage.workspace import Workspace


def overdue_repricing(last: datetime | None, schedule: ScheduleSettings) -> Iterator[Problem]:
    """A run that began on time would by now have ended, or been stopped."""
    allowed = schedule.patience_seconds + schedule.timeout_seconds
    if due := _missed(schedule.reprice, schedule.timezone, last, allowed):
        message = (
            f"Re-pricing is overdue: schedule.reprice had it due at {due:%Y-%m-%d %H:%M} UTC, and "
            f"the last was on {last:%Y-%m-%d}. Mend whatever else `premia status --check` names, "
            "and resume the deployment if it is paused; or start it with `premia run`."
        )
        yield Problem(check="overdue", topic=f"reprice {due:%Y-%m-%d %H:%M}", message=message)


def stopped_serving(
    workspace: Workspace, record: Record, schedule: ScheduleSettings
) -> Iterator[Problem]:
    """For `premia status`, since no job is left to find it."""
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
