import asyncio
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import pairwise

import pytest
from prefect.server.schemas.schedules import CronSchedule
from prefect.states import Running, Scheduled

from premia.deployments.dispatch import Dispatcher
from premia.deployments.fault_reporter import FaultReporter
from premia.flows.runtime.after_run import is_paused
from premia.sql.storage import clock
from premia.tasks.config import load_config

pytestmark = pytest.mark.slow


@pytest.fixture
def dispatcher(desk, webhook):
    """Its runs' processes die at once."""
    desk.configure(
        schedule='watch = ""\nreprice = ""\nmonitor = ""\naudit = ""', monitor=webhook.setting
    )
    config = load_config(desk.config)
    made = Dispatcher(
        FaultReporter(desk.workspace, config),
        stopping=lambda: False,
        suffix=f"-{desk.folder.name}",
    )
    desk.workspace.folder.mkdir()
    made.keep_deployed()
    made.started = []
    made._run_process = lambda run: made.started.append(run) or -9
    return made


def add_run(dispatcher, job, minutes_ago=1, **options):
    deployment = next(key for key, name in dispatcher.jobs.items() if name == job)
    state = Scheduled(scheduled_time=datetime.now(UTC) - timedelta(minutes=minutes_ago))
    return dispatcher.client.create_flow_run_from_deployment(deployment, state=state, **options)


def test_of_the_watches_that_fell_due_only_the_last_runs(dispatcher, monkeypatch):
    runs = [add_run(dispatcher, "watch", minutes) for minutes in (15, 10, 5)]
    read = dispatcher.client.get_scheduled_flow_runs_for_deployments
    monkeypatch.setattr(
        dispatcher.client,
        "get_scheduled_flow_runs_for_deployments",
        lambda *given: [run.model_copy(update={"auto_scheduled": True}) for run in read(*given)],
    )
    dispatcher.round()
    dispatcher.round()
    assert [run.id for run in dispatcher.started] == [runs[-1].id]


def test_the_watch_does_not_pause_when_the_clocks_go_back(desk):
    desk.configure(schedule='timezone = "Europe/Lisbon"')
    reporter = FaultReporter(desk.workspace, load_config(desk.config))
    served = Dispatcher(reporter, stopping=lambda: False, suffix="-clocks")
    desk.workspace.folder.mkdir()
    served.keep_deployed()

    def times(job):
        deployment = next(key for key, name in served.jobs.items() if name == job)
        [stored] = served.client.read_deployment_schedules(deployment)
        schedule = CronSchedule(**stored.schedule.model_dump())
        start = datetime(2026, 10, 24, tzinfo=UTC)  # summer time ends on the 25th
        due = asyncio.run(schedule.get_dates(start=start, end=start + timedelta(days=2)))
        return [datetime.fromtimestamp(moment.timestamp(), UTC) for moment in due]

    assert {b - a for a, b in pairwise(times("watch"))} == {timedelta(minutes=5)}
    assert [moment.hour for moment in times("monitor")] == [6, 7]  # at seven on the wall


def test_a_repricing_that_was_cut_short_runs_again(dispatcher):
    run = add_run(dispatcher, "reprice")
    dispatcher.client.set_flow_run_state(run.id, Running(), force=True)
    dispatcher.round()
    assert dispatcher.client.read_flow_run(run.id).state_name == "Stopped"
    assert [again.deployment_id for again in dispatcher.started] == [run.deployment_id]


def test_a_killed_run_is_told_once_and_tried_again_ever_more_slowly(
    dispatcher, webhook, monkeypatch
):
    run, began = add_run(dispatcher, "reprice"), clock.now()
    tried_at = []
    for minute in (0, 10, 15, 20, 39, 40, 80, 139, 140):
        monkeypatch.setattr(clock, "now", partial(began.__add__, timedelta(minutes=minute)))
        dispatcher.round()
        tried_at += [minute] * (len(dispatcher.started) - len(tried_at))
    assert dispatcher.client.read_flow_run(run.id).state_name == "Crashed"
    assert tried_at == [0, 10, 20, 40, 80, 140]
    assert len(webhook.texts) == 1
    assert "status -9" in webhook.texts[0]


def test_a_run_with_parameters_of_its_own_is_told_but_not_repeated(dispatcher, webhook):
    add_run(dispatcher, "reprice", parameters={"valuation_date": "2020-03-31"})
    dispatcher.round()
    dispatcher.round()
    assert len(dispatcher.started) == len(webhook.texts) == 1


@pytest.mark.parametrize("switch", ["deployment", "schedule"])
def test_a_pause_outlasts_a_restart_and_stops_a_rerun(desk, dispatcher, switch):
    desk.configure(schedule='watch = ""\nreprice = "@yearly"\nmonitor = ""\naudit = ""')

    def again():
        restarted = replace(
            dispatcher, reporter=FaultReporter(desk.workspace, load_config(desk.config)), jobs={}
        )
        restarted.keep_deployed()
        return restarted.jobs

    jobs, client = again(), dispatcher.client
    paused = add_run(dispatcher, "reprice").deployment_id
    dispatcher.round()
    if switch == "deployment":
        client.pause_deployment(paused)
    else:
        [schedule] = client.read_deployment(paused).schedules
        client.update_deployment_schedule(paused, schedule.id, active=False)
    assert again() == jobs
    assert [job for key, job in jobs.items() if is_paused(client.read_deployment(key))] == [
        "reprice"
    ]
    dispatcher.round()
    assert len(dispatcher.started) == 1


def test_a_deployment_that_the_server_has_lost_is_made_again(dispatcher):
    lost = next(iter(dispatcher.jobs))
    dispatcher.client.delete_deployment(lost)
    dispatcher.round()
    assert lost not in dispatcher.jobs
    names = [dispatcher.client.read_deployment(key).name for key in dispatcher.jobs]
    assert [name.partition("-")[0] for name in names] == ["watch", "reprice", "monitor", "audit"]
