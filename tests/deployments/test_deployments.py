import gc
import shutil
import subprocess
from importlib.resources import files

import pytest
import yaml
from prefect.flows import load_flow_from_entrypoint

from premia import flows
from premia.core.settings import ScheduleSettings
from premia.deployments.dispatch import JOBS
from premia.flows.runtime.startup import gc_paused
from premia.tasks.config import load_config

from books import COMMAND

DEPLOYMENTS = files("premia.deployments")


@pytest.mark.parametrize(
    ("flow", "module"),
    [
        ("ingest", "ingestion"),
        ("reprice", "repricing"),
        ("monitor", "monitoring"),
        ("audit", "auditing"),
    ],
)
def test_the_entry_points_that_release_1_stored_in_prefect_still_resolve(flow, module):
    of_work_pool, of_serve = f"premia.flows.{flow}", f"premia.flows.{module}.{flow}"
    assert load_flow_from_entrypoint(of_work_pool) is getattr(flows, flow)
    assert load_flow_from_entrypoint(of_serve) is getattr(flows, flow)


def test_the_work_pool_has_the_jobs_and_default_schedules_of_serve():
    listed = yaml.safe_load((DEPLOYMENTS / "prefect.yaml").read_text())["deployments"]
    assert [deployment["name"] for deployment in listed] == list(JOBS)
    for deployment in listed:
        flow, parameters = JOBS[deployment["name"]]
        assert deployment["entrypoint"] == f"premia.flows.{flow}"
        assert deployment["parameters"].items() >= parameters.items()
        assert deployment["schedules"][0]["cron"] == getattr(ScheduleSettings(), deployment["name"])


def test_the_example_settings_load():
    example = DEPLOYMENTS / "premia.toml"
    assert load_config(example).settings.schedule == ScheduleSettings()


def test_importing_a_flow_leaves_the_garbage_collector_off_if_the_caller_had_it_so():
    gc.disable()
    try:
        assert flows.reprice.name == "premia-reprice"
        assert not gc.isenabled()
    finally:
        gc.enable()
    with gc_paused():
        assert not gc.isenabled()
    assert gc.isenabled()


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    text = (DEPLOYMENTS / "premia.service").read_text(encoding="utf-8")
    unit = tmp_path / "premia.service"
    unit.write_text(text.replace("/opt/premia/.venv/bin/premia", COMMAND), encoding="utf-8")
    ran = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (ran.returncode, ran.stdout + ran.stderr) == (0, "")
