"""An approval decides that an outbreak will pass, for as long as that decision is in force."""

import shutil

import numpy as np
import pytest
from plain_book import PricingDesk

from premia.sql.ledger import decisions

USUAL, QUIET_QUARTERS = 3, 12  # a policy's mean claims a quarter


def deliver(desk, *quarters, north=1.0, south=1.0):
    """Quarters count from 2021Q1. Each region has claims enough for a projection of its own."""
    rng = np.random.default_rng(quarters)
    rows = [
        f"{region}{n},{2021 + quarter // 4}Q{quarter % 4 + 1},{count},{region}"
        for quarter in quarters
        for region, jump in {"north": north, "south": south}.items()
        for n, count in enumerate(rng.poisson(USUAL * jump, 150))
    ]
    desk.write(f"exposures_{quarters[0]}.csv", "policy_id,period,claim_count,region", *rows)


def outbreak_gate(desk):
    [gate] = [gate for gate in desk.run().verdict.gates if gate.gate == "outbreak"]
    return gate


@pytest.fixture(scope="module")
def quiet(tmp_path_factory):
    desk = PricingDesk(tmp_path_factory.mktemp("quiet"))
    deliver(desk, *range(QUIET_QUARTERS))
    desk.put_in_force(desk.run())
    return desk


@pytest.fixture
def desk(quiet, tmp_path):
    return PricingDesk(shutil.copytree(quiet.folder, tmp_path / "desk"))


def test_an_approval_holds_until_another_quarter_jumps_or_it_is_rolled_back(desk):
    deliver(desk, QUIET_QUARTERS, north=2, south=2)
    run = desk.run()
    assert "jumped in 2024Q1" in run.held["outbreak"]
    desk.put_in_force(run)

    desk.configure(projection="lead_months = 3")
    run = desk.run()
    assert run.held == {}
    desk.put_in_force(run)  # which no person decided, and which hands the decision on
    desk.configure(model='segment_by = "region"')
    assert "accepted that the outbreak of 2024Q1 will pass" in outbreak_gate(desk).reason

    def roll_back_to(version):
        with desk.workspace.write() as warehouse:
            decisions.record(warehouse, "rolled_back", version, "second thoughts", None)

    roll_back_to(1)
    assert not outbreak_gate(desk).passed
    roll_back_to(3)
    deliver(desk, QUIET_QUARTERS + 1, north=2, south=2)
    assert "jumped in 2024Q2" in desk.run().held["outbreak"]


@pytest.mark.slow
def test_one_segments_outbreak_does_not_settle_anothers(desk):
    desk.configure(model='segment_by = "region"')
    deliver(desk, QUIET_QUARTERS, north=1.6, south=0.4)
    run = desk.run()
    assert 'Claims of segment "north" jumped' in run.held["outbreak"]
    desk.put_in_force(run)
    assert outbreak_gate(desk).passed
    deliver(desk, QUIET_QUARTERS, north=0.4, south=1.6)
    assert 'Claims of segment "south" jumped' in desk.run().held["outbreak"]
