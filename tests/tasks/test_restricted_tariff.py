"""Fixed lines and monotone factors, from an export to a version that outlives the user's file."""

from math import prod

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from premia import flows
from premia.core.errors import SettingsError
from premia.tasks.publish.version import find_unchanged, write_version

from books import Desk, settle
from quick_pricing import quickly

MODEL = 'streams = 1\nrating_factors = ["zone"]\nnumeric_factors = ["power"]\n'
FIXED = 'fixed_tariff = "rates.csv"\n'
ZONES = ["01", "=02", "<i>03</i>"]  # which a spreadsheet, an export and a page each treat apart


def desk_with_book(folder, seed):
    """Power's effects are jagged, and differ by zone."""
    desk, rng, size = Desk(folder), np.random.default_rng(seed), 900
    power, zone = rng.integers(8, size=size), rng.integers(3, size=size)
    one = pd.DataFrame({"policy_id": range(size), "power": power, "zone": np.array(ZONES)[zone]})
    cover = pd.concat(one.assign(period=year) for year in (2023, 2024))
    rate = np.exp(power / 6 + rng.normal(0, 0.5, (8, 3))[power, zone]) * rng.gamma(9, 0.05, size)
    claims = cover.iloc[np.repeat(range(len(cover)), rng.poisson(np.tile(rate, 2)))]
    cost = np.exp(claims.power / 10 + rng.normal(0, 0.2, 8)[claims.power])
    claims = claims.assign(amount=(cost * rng.lognormal(7, 0.5, len(claims))).round(2))
    cover.to_csv(desk.inbox / "exposures.csv", index=False)
    claims[["policy_id", "period", "amount"]].to_csv(desk.inbox / "claims.csv", index=False)
    for file in desk.inbox.iterdir():
        settle(file)
    return desk


def run(desk, model=""):
    desk.configure(model=MODEL + model)
    with quickly():
        tables = desk.tables()
    with desk.workspace.writer():
        return write_version(desk.workspace, tables, [])


def export(desk, name):
    flows.export("tariff", output=desk.folder / name, workspace=desk.workspace.folder)
    return desk.folder / name


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_restricted_version_needs_no_file(tmp_path, seed):
    desk, place = desk_with_book(tmp_path, seed), {"workspace": tmp_path / "workspace"}
    given = np.random.default_rng(seed).uniform(0.8, 1.2, 2).round(3)
    file = tmp_path / "rates.csv"
    file.write_text(f"factor,category,relativity\nzone,1,{given[0]}\nzone,'=02,{given[1]}\n")
    run(desk, FIXED + 'monotone = { power = "rising" }')
    assert find_unchanged(desk.workspace, desk.settings, None) == 1
    file.write_text(file.read_text() + "power,7,2.5\n")
    assert find_unchanged(desk.workspace, desk.settings, None) is None
    file.unlink()

    risks = pd.DataFrame([(z, p) for z in ZONES for p in range(8)], columns=["zone", "power"])
    risks.to_csv(tmp_path / "risks.csv", index=False)
    flows.rate(tmp_path / "risks.csv", output=tmp_path / "rated.csv", config=desk.config, **place)
    premiums = pd.read_csv(tmp_path / "rated.csv").premium.to_numpy().reshape(3, 8)
    assert premiums[0] / premiums[1] == approx(given[0] / given[1], rel=1e-12)
    assert np.diff(premiums).min() >= 0
    told = flows.explain("5", **place)
    lines = told["tariff_lines"][0]["lines"]
    assert prod(own["relativity"] for own in lines) == approx(
        told["tariff"] * told["severity_tariff"]
    )
    assert told["steps"][-1]["value"] == approx(told["premium"])
    assert flows.verify(**place)["ok"]
    with quickly():
        again = flows.reproduce(**place)
    assert (again["refit_gives_premiums"], again["differences"], again["drift"]) == (True, [], [])
    flows.report(output=tmp_path / "report.html", **place)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(w in page for w in ("zone (2 of 3 lines)", "power, rising", "Unrestricted"))

    desk.sql("UPDATE fixed_lines SET relativity = 1 WHERE line = 2", write=True)
    assert "fixed_lines" in str(flows.verify(**place)["faults"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rates.csv", "rates.xlsx"])
def test_a_frozen_export_gives_the_same_tariff_and_premiums(tmp_path, name):
    desk = desk_with_book(tmp_path, 2)
    run(desk)
    before = pd.read_csv(export(desk, "before.csv"))
    assert before.second_factor.any()
    assert set(before.measure) == {"frequency", "severity"}
    export(desk, name)
    run(desk, f'fixed_tariff = "{name}"')
    after = pd.read_csv(export(desk, "after.csv"))
    lines = slice("measure", "relativity")
    pd.testing.assert_frame_equal(after.loc[:, lines], before.loc[:, lines], rtol=1e-5)
    assert after.relativity[after.factor.notna()].tolist() == approx(
        before.relativity[before.factor.notna()].tolist(), rel=1e-14
    )
    assert desk.premia_of(2) == approx(desk.premia_of(1), rel=1e-4)
    changed = flows.diff(1, 2, workspace=desk.workspace.folder)["settings"]
    assert changed[-1] == {"name": "model.fixed_tariff.file", "before": None, "after": name}
    assert desk.sql("SELECT moved FROM restriction_costs") == [(approx(0, abs=1e-3),)]


@pytest.mark.slow
def test_a_preview_and_a_run_see_an_edit_and_the_total_stays(desk):
    desk_with_book(desk.folder, 3)
    file, scale = desk.folder / "rates.csv", "factor;low;high;relativity\npower;;4;1\npower;4;;{}\n"
    file.write_text(scale.format("2,5"))
    desk.configure(model=MODEL + FIXED)
    desk("run", expect=None)
    assert desk.json("run")["status"] == "unchanged"
    file.write_text(scale.format("2,2"))
    shown = desk.json("preview")
    assert [row["name"] for row in shown["settings"]] == ["model.fixed_tariff.digest"]
    assert shown["premia"]["change"] == approx(0, abs=0.005)
    assert desk.json("run", expect=None)["version"] == 2
    assert desk.premia_of(2) != approx(desk.premia_of(1), rel=0.02)


def test_a_line_of_severity_is_never_ignored(tmp_path):
    desk = desk_with_book(tmp_path, 0)
    (tmp_path / "rates.csv").write_text("measure,factor,category,relativity\nseverity,power,7,2\n")
    with pytest.raises(SettingsError, match=r"rates\.csv, line 2: it fixes a severity"):
        run(desk, FIXED + "severity_tariff = false")
