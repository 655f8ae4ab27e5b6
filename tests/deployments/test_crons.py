import asyncio
from datetime import UTC, datetime

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from prefect.server.schemas.schedules import CronSchedule

from premia.core.section import next_due
from premia.core.settings import ScheduleSettings

NOW = datetime(2026, 3, 20, 11, 30, 30)
ODD = ["*", "*", "*", "*/2", "1", "5-1", "1-5", "L", "LW", "15W", "1#2", "L5", "?", "R", "H", "7"]


def takes(make):
    try:
        return make()
    except Exception:
        return None


def first_date_of_prefect(cron, zone):
    schedule = CronSchedule(cron=cron, timezone=zone)
    [due] = asyncio.run(schedule.get_dates(1, start=NOW.replace(tzinfo=UTC)))
    return datetime.fromtimestamp(due.timestamp(), UTC).replace(tzinfo=None)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.tuples(*[st.sampled_from(ODD)] * 3).map(lambda rest: " ".join(["0 6", *rest])))
@example("0 6 LW * *")
@example("@monthly")
@example("05 8-18/2 * JAN-mar mon-fri")
@example("* * * * * */7")
@example("0 0 30 2 *")
@example("daily")
@example("60 * * * *")
def test_premia_takes_the_crons_that_prefect_can_run_and_finds_the_same_time(cron):
    zone = "Europe/Lisbon"
    ours = takes(lambda: next_due(ScheduleSettings(watch=cron).watch, zone, NOW))
    assert ours == takes(lambda: first_date_of_prefect(cron, zone))


def test_monthly_is_the_first_at_midnight_on_the_wall():
    cron = ScheduleSettings(reprice="@monthly").reprice
    assert next_due(cron, "Europe/Lisbon", NOW) == datetime(2026, 3, 31, 23)  # summer time


@pytest.mark.parametrize(
    ("cron", "due"),
    [("*/5 * * * *", datetime(2026, 10, 25, 1, 25)), ("30 1 * * *", datetime(2026, 10, 26, 1, 30))],
)
def test_nothing_falls_due_in_the_past_in_the_hour_that_comes_twice(cron, due):
    assert next_due(cron, "Europe/Lisbon", datetime(2026, 10, 25, 1, 20)) == due


@pytest.mark.parametrize("cron", ["0 25 * * *", "0 6 LW * *"])
def test_a_bad_cron_is_told_before_anything_starts(desk, cron):
    desk.configure(schedule=f'audit = "{cron}"')
    assert f'schedule.audit: "{cron}" is not a cron schedule' in desk("serve", expect=2).err
    assert not desk.workspace.folder.exists()
