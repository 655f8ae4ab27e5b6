from hashlib import md5

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from premia.cli.studies import backtest_screen
from premia.core.settings import FixedLevel, FixedLine, Settings
from premia.tasks.executors import Runner
from premia.tasks.studies.backtest import score
from premia.tasks.studies.holdout import hold_out

import level
from quick_pricing import quickly
from whole_book import policy_ids

MODEL = {"rating_factors": ["use"], "segment_by": "region"}


@pytest.fixture(scope="module")
def cover():
    rng, size = np.random.default_rng(4), 6000
    use, region = rng.choice(["home", "taxi"], size), rng.choice(["north", "south"], size)
    exposure = rng.uniform(0.2, 1, size).round(3)
    rate = np.where(use == "taxi", 0.6, 0.2) * np.where(region == "south", 1.5, 1)
    claims = rng.poisson(rate * exposure)
    columns = {"use": use, "region": region, "exposure": exposure, "claim_count": claims}
    cost = rng.gamma(2 * claims, 500).round(2)
    ids = [f"P{n}" for n in range(size)]
    return pd.DataFrame({"policy_id": ids, "period": 2023, **columns, "claim_cost": cost})


@pytest.fixture(scope="module")
def workspace(cover, tmp_path_factory):
    return level.load(tmp_path_factory.mktemp("year"), {"exposures": cover}, model=MODEL)


def is_drawn(policy, seed):
    return int.from_bytes(md5(f"{seed}:{policy}".encode()).digest()[8:], "little") % 5 == 0


@pytest.mark.parametrize("seed", [0, 7])
def test_a_seeded_fifth_is_scored_by_fits_to_the_others(cover, workspace, seed, capsys):
    settings = Settings.model_validate({"model": MODEL | {"seed": seed}})
    with quickly():
        version, holdout = hold_out(workspace, settings, 1, Runner())
    result = score(version, holdout)
    drawn = cover.policy_id.map(lambda policy: is_drawn(policy, seed))
    held, fitted = cover[drawn], cover[~drawn]
    assert set(policy_ids(version.rated).to_pylist()) == set(fitted.policy_id)
    assert (result["policies"], result["claims"]) == (len(held), held.claim_count.sum())
    flat, tariff, priced = result["models"].values()
    expected = fitted.claim_count.sum() / fitted.exposure.sum() * held.exposure.sum()
    assert flat["actual_over_expected"] == approx(held.claim_count.sum() / expected)
    # Only `priced` knows the segments' levels.
    assert priced["poisson_deviance"] < tariff["poisson_deviance"] < flat["poisson_deviance"]
    cells = fitted.groupby(["use", "region"])[["claim_cost", "exposure"]].sum()
    years = held.groupby(["use", "region"]).exposure.sum()
    by_cells = held.claim_cost.sum() / ((cells.claim_cost / cells.exposure) @ years)
    assert priced["cost"]["actual_over_expected"] == approx(by_cells, rel=0.02)

    backtest_screen(result)
    lines = capsys.readouterr().out.splitlines()
    assert "20% of the policies" in lines[0] and len(lines) <= 12
    assert [line.split()[0] for line in lines[-4:-1]] == ["priced", "tariff", "flat"]
    assert lines[-2].split()[-1] == "worse"


@pytest.mark.parametrize("periods", [1, 2])
def test_a_fixed_category_may_occur_only_in_what_is_held_out(cover, tmp_path, periods):
    last = cover[:600]
    is_bus = last.policy_id.map(lambda policy: is_drawn(policy, 0)) & (last.use == "taxi")
    years = [last.assign(period=2022), last.assign(use=last.use.mask(is_bus, "bus"))]
    workspace = level.load(tmp_path, {"exposures": pd.concat(years[-periods:])}, model=MODEL)
    settings = Settings.model_validate({"model": MODEL | {"seed": 0, "fixed_tariff": "rates.csv"}})
    line = FixedLine(2, "frequency", (FixedLevel("use", "bus", None, None),), 1.7)
    settings = settings.fixing(settings.model.fixed_tariff, (line,))
    with quickly():
        version, holdout = hold_out(workspace, settings, 1, Runner())
    relativities = holdout.total("rated") / holdout.total("exposure")
    base = version.rated.rating.tariff.frequency.base
    assert np.isclose(relativities, 1.7 * base).sum() == is_bus.sum() > 0
    assert score(version, holdout)["models"]["priced"]["poisson_deviance"] > 0
