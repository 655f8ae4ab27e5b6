"""Each fault is told once, and the work resumes. The runs are real, but in this process."""

import os
import shutil
from contextlib import suppress
from datetime import datetime, timedelta
from types import SimpleNamespace

import duckdb
import pytest
from prefect import settings as prefect_settings
from prefect.flow_engine import run_flow

from premia import flows
from premia.core.errors import PremiaError
from premia.core.progress import step
from premia.deployments.dispatch import JOBS, Dispatcher
from premia.deployments.fault_reporter import FaultReporter
from premia.flows.runtime import steps
from premia.sql.storage import clock, published
from premia.tasks.config import load_config

from books import small_book
from serve_drill import Proxy

BOOK = small_book(policies=600, quarters=4)
HEADER = "policy_id,claim_id,accident_date,amount"
BAD_CLAIMS = [HEADER, "SECRET1,1,SECRET2,1", "SECRET3,2,SECRET4,2"]
UNSCHEDULED = 'watch = "0 0 29 2 *"\nreprice = ""\nmonitor = ""\naudit = ""\nsettle_seconds = 0'


class Served:
    """The dispatcher of `premia serve`, with the test for a clock."""

    def __init__(self, desk, webhook):
        self.desk, self.webhook, self.ran = desk, webhook, []
        self.configure()
        config = load_config(desk.config)
        desk.workspace.folder.mkdir()
        self.dispatcher = Dispatcher(
            FaultReporter(desk.workspace, config),
            stopping=lambda: False,
            suffix=f"-{desk.folder.name}",
        )
        self.dispatcher.keep_deployed()
        self.dispatcher._run_process = self._run_here

    def configure(self, monitor="", schedule=UNSCHEDULED, gates="", **sections):
        self.desk.configure(
            monitor=f"{self.webhook.all_settings}\n{monitor}",
            schedule=schedule,
            gates="max_rate_change = 10\nmax_dislocation = 1\nmax_imbalance = 10\n"
            f"min_completeness = 0\n{gates}",
            **sections,
        )

    def _run_here(self, run):
        job = self.dispatcher.jobs[run.deployment_id]
        self.ran.append((job, run.id))
        run = self.dispatcher.client.read_flow_run(run.id)
        run_flow(getattr(flows, JOBS[job][0]), run, run.parameters, return_type="state")
        return 0

    def __call__(self, job):
        """How this run ended, and any other that it started."""
        deployment = next(key for key, name in self.dispatcher.jobs.items() if name == job)
        client, self.ran = self.dispatcher.client, []
        client.create_flow_run_from_deployment(deployment)
        self.dispatcher.round()
        return [f"{job} {client.read_flow_run(run).state_name}" for job, run in self.ran]


@pytest.fixture
def served(desk, webhook):
    return Served(desk, webhook)


@pytest.fixture
def set_clock(monkeypatch):
    return lambda moment: monkeypatch.setattr(clock, "now", lambda: moment)


def problems(desk):
    ran = desk("status", "--check", "--json", expect=None)
    assert ran.status == (1 if ran.json["problems"] else 0) == (not ran.json["ok"])
    return {problem["check"]: problem["message"] for problem in ran.json["problems"]}


def loaded(desk):
    return [row["file"] for row in desk.json("status")["deliveries"]]


def watch(desk):
    with suppress(PremiaError):
        return flows.ingest(desk.workspace.folder, desk.config, settled_only=True)["status"]


@pytest.mark.slow
def test_a_refused_file_lets_the_good_ones_load_and_no_version_into_force(desk, served, webhook):
    desk.deliver(BOOK, BOOK.periods[:1])
    bad = desk.write("claims_0.csv", *BAD_CLAIMS)
    assert served("watch") + served("reprice") == ["watch Refused", "reprice Refused"]
    assert served("watch") == ["watch Refused"]
    assert loaded(desk) == ["exposures_2022Q1.csv", "claims_2022Q1.csv"]
    [alert] = webhook.alerts
    assert "claims_0.csv" in alert and "take it out of the inbox" in alert
    assert "SECRET" not in alert and "SECRET2" in problems(desk)["refused"]
    assert "claims_0.csv" in desk("status").out
    assert webhook.beats == 0

    bad.unlink()
    assert served("watch") == ["watch Unchanged", "reprice Completed"]
    assert (problems(desk), len(webhook.alerts), webhook.beats) == ({}, 1, 1)
    policies = len(desk.premia_of(1))
    assert webhook.news[0].startswith(f"Version 1 is published and in force: {policies} policies")


def test_a_mended_file_does_not_undo_a_newer_one_that_overtook_it(desk, webhook):
    desk.configure(monitor=webhook.setting)
    desk.write("claims_1.csv", *BAD_CLAIMS)
    desk.write("claims_2.csv", HEADER, "P1,C1,2024-01-05,900")
    watch(desk)
    desk.write("claims_1.csv", HEADER, "P1,C1,2024-01-05,100", "P2,C2,2024-01-06,50")
    watch(desk), watch(desk)
    assert loaded(desk) == ["claims_2.csv"]
    assert len(webhook.alerts) == 2
    assert "claims_1.csv: it would replace rows of claims_2.csv" in webhook.alerts[1]

    desk.write("claims_1.csv", HEADER, "P2,C2,2024-01-06,50")
    assert (watch(desk), problems(desk)) == ("loaded", {})


def test_the_watch_sets_aside_a_file_that_only_the_warehouse_can_refuse(desk, caplog):
    rows = ["policy_id,accident_date,amount", "P1,2024-01-05,900"]
    desk.write("claims_1.csv", *rows)
    desk.write("claims_2.csv", *rows, "")
    desk.write(os.fsdecode(b"claims_3\xff.csv"), *BAD_CLAIMS)
    desk.write("claims_4.csv", rows[0], "P2,2024-02-05,70")
    watch(desk)
    assert "UnicodeEncodeError" not in caplog.text
    assert loaded(desk) == ["claims_1.csv", "claims_4.csv"]
    named = [problem["topic"][:8] for problem in desk.json("status")["problems"]]
    assert sorted(named) == ["claims_2", "claims_3"]


def test_a_file_refused_by_hand_is_named_until_it_goes_and_sends_nothing(desk, webhook, tmp_path):
    desk.configure(monitor=webhook.all_settings)
    desk.write("totals.csv", "period,claim_count", "2024Q1,5")
    desk.load()
    bad = desk.write("claims.csv", *BAD_CLAIMS).rename(tmp_path / "claims.csv")
    desk("run", bad, expect=3)
    assert watch(desk) == "unchanged"
    assert problems(desk)["refused"].startswith("claims.csv was refused")
    assert "1 thing needs a person" in desk("status", "--check", expect=1).out
    bad.unlink()
    assert "Nothing needs a person" in desk("status", "--check").out
    assert (webhook.alerts, webhook.beats) == ([], 1)


@pytest.mark.slow
def test_no_other_way_leads_past_a_refused_file_into_force(desk, served):
    served.configure(gates="require_approval = true")
    desk.deliver(BOOK, BOOK.periods[:1])
    desk("run", expect=4)
    desk.write("claims_0.csv", *BAD_CLAIMS)
    watch(desk)
    for call in (["run", desk.inbox / "claims_2022Q1.csv"], ["approve", 1, "--reason", "fine"]):
        answer = desk.json(*call, expect=3)
        assert "its rows are missing: claims_0.csv" in str(answer)
    assert desk.json("status")["in_force"] is None
    assert not any("Version 1 is approved" in line for line in served.webhook.news)


@pytest.mark.slow
def test_a_quarter_without_claims_is_told_and_priced_when_it_comes(
    desk, served, webhook, set_clock
):
    book = small_book(policies=3000, quarters=8)
    desk.deliver(book)
    late = (desk.inbox / "claims_2023Q2.csv").rename(desk.folder / "late.csv")
    set_clock(datetime(2024, 2, 15, 6))
    assert served("reprice") == ["reprice Held"]
    assert "2023Q2 has 0 claims" in problems(desk)["held_version"]
    desk("approve", 1, "--reason", "Billing cannot wait.")
    assert served("monitor") == ["monitor Alert"]
    set_clock(datetime(2024, 2, 16, 7))
    assert served("monitor") + served("watch") == ["monitor Completed", "watch Unchanged"]
    [alert] = [alert for alert in webhook.alerts if "Ask for its claims" in alert]
    assert "2023Q2" in alert and "missing_period" in problems(desk)
    [(low, actual, high)] = desk.sql(
        "SELECT DISTINCT low, value, high FROM findings WHERE check_name = 'claim_count'"
    )
    assert actual / 2 < low < actual < high < actual * 2  # it was once 2 to 383

    late.rename(desk.inbox / "claims_2023Q2.csv")
    set_clock(datetime(2024, 2, 17, 7))
    assert served("watch") + served("monitor") == ["watch Completed", "monitor Completed"]
    assert served("watch") == ["watch Unchanged", "reprice Completed"]
    assert problems(desk) == {}


@pytest.mark.slow
@pytest.mark.parametrize(("day", "reruns"), [(15, ["reprice Completed"]), (1, [])])
def test_files_that_were_due_for_the_last_repricing_start_it_again(
    desk, served, set_clock, day, reruns
):
    """Those of the third quarter are due on 14 November."""
    desk.deliver(BOOK, BOOK.periods[:2])
    set_clock(datetime(2022, 11, day, 6))
    served("reprice"), served("monitor")
    desk.deliver(BOOK, BOOK.periods[2:3])
    set_clock(datetime(2022, 11, 20))
    served("watch"), served("monitor")
    assert served("watch")[1:] == reruns


@pytest.mark.parametrize(
    ("right", "wrong", "cure"),
    [
        ("replicates", "replicate", 'Did you mean "replicates"?'),
        ("[model]", "[model", "Mend the TOML there"),
    ],
)
def test_a_job_tells_of_a_typo_with_its_cure(desk, webhook, right, wrong, cure):
    desk.configure(monitor=webhook.all_settings)
    text = desk.config.read_text()
    desk.config.write_text(text.replace(right, wrong))
    assert [watch(desk), watch(desk)] == [None, None]
    [alert] = webhook.alerts
    assert cure in alert and cure in webhook.notified[0]["message"]
    assert cure in problems(desk)["bad_settings"]
    desk.config.write_text(text)
    assert watch(desk) == "unchanged"
    assert (problems(desk), len(webhook.alerts), len(webhook.notified)) == ({}, 1, 1)


def test_serve_tells_of_a_typo_in_the_receiver_itself_and_keeps_the_run(desk, served, webhook):
    desk.config.write_text(desk.config.read_text().replace("webhook", "webhok"))
    assert served("watch") == []
    served.dispatcher.round()
    [alert] = webhook.alerts
    assert 'Did you mean "webhook"?' in alert
    served.configure()
    served.dispatcher.round()
    assert ([job for job, _ in served.ran], webhook.beats, problems(desk)) == (["watch"], 1, {})


def test_a_serve_that_restarts_into_a_typo_tells_of_it_once(desk, served, webhook):
    served("watch")
    desk.config.write_text(desk.config.read_text().replace("replicates", "replicate"))
    desk("serve", expect=2), desk("serve", expect=2)
    assert len(webhook.alerts) == 1


def test_an_inbox_that_is_gone_fails_the_watch_but_next_years_folder_does_not(desk, webhook):
    desk.configure(monitor=webhook.all_settings)
    desk.config.write_text(desk.config.read_text().replace('totals*"', 'totals*", "2031/*.csv"'))
    desk.write("totals.csv", "period,claim_count", "2024Q1,5")
    assert watch(desk) == "loaded"
    shutil.rmtree(desk.inbox)
    assert [watch(desk), watch(desk)] == [None, None]
    [alert] = webhook.alerts
    assert f"The folder {desk.inbox} is gone" in alert
    assert list(problems(desk)) == ["missing_inbox"]
    assert "is gone" in desk.json("ingest")["warnings"][0]
    desk.inbox.mkdir()
    assert (watch(desk), problems(desk), webhook.beats) == ("unchanged", {}, 2)


@pytest.mark.slow
def test_a_reader_is_waited_for_and_then_told_of(desk, webhook, set_clock, monkeypatch):
    desk.configure(monitor=webhook.all_settings)
    desk.write("totals_1.csv", "period,claim_count", "2024Q1,5")
    desk.load()
    desk.write("totals_2.csv", "period,claim_count", "2024Q2,5")
    monkeypatch.setenv("PREMIA_WAIT_SECONDS", "0")
    monkeypatch.setattr(steps, "_RETRIED_ERRORS", ())
    began, endings = clock.now(), []
    with duckdb.connect(desk.workspace.warehouse_file, read_only=True):
        for minutes in (0, 5, 10, 300):
            set_clock(began + timedelta(minutes=minutes))
            endings.append((watch(desk), len(webhook.alerts)))
        assert set(problems(desk)) == {"busy", "warehouse"}
    assert endings == [("postponed", 0), ("postponed", 0), (None, 1), (None, 1)]
    assert "Close it there" in webhook.alerts[0]
    assert (watch(desk), problems(desk), webhook.beats) == ("loaded", {}, 1)


@pytest.mark.slow
@pytest.mark.parametrize("request_part", [b'"premia-parameters"', b'"COMPLETED"'])
def test_a_503_from_prefect_after_the_version_is_no_failure(
    desk, webhook, prefect_server, monkeypatch, request_part
):
    desk.configure(monitor=webhook.setting, gates="require_approval = true")
    desk.deliver(BOOK, BOOK.periods[:1])
    with Proxy(prefect_server.port) as proxy:
        proxy.refuses = lambda data: request_part in data and b"prefect.resource" not in data
        changed = {
            prefect_settings.PREFECT_API_URL: proxy.url,
            prefect_settings.PREFECT_CLIENT_MAX_RETRIES: 0,
        }
        with prefect_settings.temporary_settings(changed):
            ran = desk("run", expect=4)
    assert proxy.refusals and "Prefect did not" in ran.err
    [alert] = webhook.alerts
    assert "Version 1 is held" in alert


@pytest.mark.slow
@pytest.mark.parametrize("held", [True, False])
def test_the_watch_finishes_a_run_that_failed_after_its_version(desk, webhook, monkeypatch, held):
    desk.configure(monitor=webhook.all_settings, gates=f"require_approval = {str(held).lower()}")
    desk.deliver(BOOK, BOOK.periods[:1])
    with monkeypatch.context() as patch:
        lose = step("Publish the files")(lambda workspace: (desk.folder / "none").stat())
        patch.setattr(
            "premia.flows.repricing.published",
            SimpleNamespace(repair=published.repair, bring_up_to_date=lose),
        )
        error = desk("run", expect=1).err
    assert f"Version 1 was written before this, and is {'held' if held else 'in force'}" in error
    watch(desk), watch(desk)
    assert (desk.workspace.published / "current.json").exists() != held
    assert (len(webhook.alerts), len(webhook.news)) == (held, not held)


@pytest.mark.slow
def test_an_overdue_repricing_is_told_and_status_gives_the_ages(desk, webhook, set_clock):
    desk.configure(monitor=webhook.all_settings)
    desk.deliver(BOOK, BOOK.periods[:1])
    set_clock(datetime(2022, 5, 15, 6, 1))
    desk("run")
    alerts = []
    for moment in ["08-15T10:09", "08-15T10:11", "08-15T10:22", "08-25T00:00"]:
        set_clock(datetime.fromisoformat(f"2022-{moment}"))
        watch(desk)
        alerts.append(len(webhook.alerts))
    assert (alerts, webhook.beats) == ([0, 0, 1, 1], 2)
    assert "had it due at 2022-08-15 06:00 UTC" in webhook.alerts[0]

    status = desk.json("status", "--check", expect=1)
    [(newest,)] = desk.sql("SELECT max(first_day) FROM claim_rows")
    assert [problem["check"] for problem in status["problems"]] == ["overdue"]
    assert status["data"]["age_days"] == (clock.today() - newest).days
    assert status["version"]["age_days"] == 16 + 30 + 31 + 25
    assert status["last_success"] == {
        "watch": "2022-08-25T00:00:00Z",
        "reprice": "2022-05-15T06:01:00Z",
        "monitor": None,
        "audit": None,
    }
    assert desk.json("run")["status"] == "unchanged"
    assert problems(desk) == {}


def test_status_finds_that_no_watch_runs(desk, set_clock):
    set_clock(datetime(2024, 1, 1, 12, 1))
    desk.workspace.folder.mkdir()
    watch(desk)
    set_clock(datetime(2024, 1, 1, 12, 14))
    assert problems(desk) == {}
    set_clock(datetime(2024, 1, 1, 12, 16))
    assert "No watch has run since 2024-01-01 12:01 UTC" in problems(desk)["serve_down"]
