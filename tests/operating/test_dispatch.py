from datetime import UTC, datetime, timedelta

import pytest
from prefect.states import Running, Scheduled

from premia.deployments.dispatch import Dispatcher
from premia.deployments.schedules import deploy
from premia.tasks.files.config import load_config


@pytest.fixture
def dispatcher(desk, webhook):
    """Its runs' processes die at once."""
    desk.configure(
        schedule='watch = ""\nreprice = ""\nmonitor = ""\naudit = ""', monitor=webhook.setting
    )
    config = load_config(desk.config)
    jobs = deploy(desk.workspace, config, f"-{desk.folder.name}")
    made = Dispatcher(desk.workspace, config, jobs, stopping=lambda: False)
    made.started = []
    made._run_process = lambda run: made.started.append(run) or -9
    return made


def add_run(dispatcher, job, minutes_ago=1):
    deployment = next(key for key, name in dispatcher.jobs.items() if name == job)
    state = Scheduled(scheduled_time=datetime.now(UTC) - timedelta(minutes=minutes_ago))
    return dispatcher.client.create_flow_run_from_deployment(deployment, state=state)


def test_of_the_watches_that_fell_due_only_the_last_runs(dispatcher, monkeypatch):
    runs = [add_run(dispatcher, "watch", minutes) for minutes in (15, 10, 5)]
    read = dispatcher.client.get_scheduled_flow_runs_for_deployments
    monkeypatch.setattr(
        dispatcher.client,
        "get_scheduled_flow_runs_for_deployments",
        lambda *given: [run.model_copy(update={"auto_scheduled": True}) for run in read(*given)],
    )
    dispatcher._round()
    dispatcher._round()
    assert [run.id for run in dispatcher.started] == [runs[-1].id]


def test_a_repricing_that_was_cut_short_runs_again(dispatcher):
    run = add_run(dispatcher, "reprice")
    dispatcher.client.set_flow_run_state(run.id, Running(), force=True)
    dispatcher._round()
    assert dispatcher.client.read_flow_run(run.id).state_name == "Stopped"
    assert [again.deployment_id for again in dispatcher.started] == [run.deployment_id]


def test_a_killed_run_raises_an_alert_and_is_not_repeated(dispatcher, webhook):
    run = add_run(dispatcher, "reprice")
    dispatcher._round()
    dispatcher._round()
    assert dispatcher.client.read_flow_run(run.id).state_name == "Crashed"
    assert len(dispatcher.started) == len(webhook.texts) == 1
    assert "status -9" in webhook.texts[0]
