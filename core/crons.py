"""Cron schedules, read by the very parser that Prefect runs them with.

No release on PyPI takes the same expressions as Prefect's own copy of croniter. That copy is one
file, and is loaded alone, since importing Prefect would add seconds to every command.
"""

from datetime import UTC, datetime
from functools import cache
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo


def check_cron(cron: str) -> None:
    try:
        if "r" in cron.lower().split():  # a random time, which Prefect refuses
            raise ValueError
        next_due(cron, "UTC", datetime.now(UTC).replace(tzinfo=None))
    except Exception:  # the parser lets other errors than its own escape
        raise ValueError(
            f'"{cron}" is not a cron schedule that Prefect can run. Give the minute, hour, day, '
            'month and weekday, such as "0 7 * * *"'
        ) from None


def next_due(cron: str, timezone: str, after: datetime) -> datetime:
    """Both times are UTC without a zone."""
    zone = ZoneInfo(timezone)
    on_the_wall = after.replace(tzinfo=UTC).astimezone(zone).replace(tzinfo=None)
    due = _croniter()(cron, on_the_wall).get_next(datetime)
    return due.replace(tzinfo=zone).astimezone(UTC).replace(tzinfo=None)


@cache
def _croniter() -> Any:
    prefect: Any = find_spec("prefect")
    file = Path(prefect.origin).parent / "_vendor" / "croniter" / "croniter.py"
    spec: Any = spec_from_file_location("prefect_croniter", file)
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.croniter
