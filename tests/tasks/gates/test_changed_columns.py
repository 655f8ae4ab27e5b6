"""A column that changes its meaning is found, and a book that only lives and drifts is not."""

import shutil

import numpy as np
import pandas as pd
import pytest
from plain_book import PricingDesk
from pytest import approx

from premia.sql.book.relations import rows_of
from premia.tasks.load.validation import column_history
from premia.tasks.operate.monitor import examine

import next_quarter
from books import Desk
from whole_book import priced_ids

MODEL = """\
rating_factors = ["region", "bonus"]
numeric_factors = ["age", "power", "value", "car_age"]
segment_by = "channel"
"""


def living_book(seed=0, quarters=13, joiners=300):
    """Yearly spells. The book grows and gets younger, opens a region, and its cars are replaced."""
    rng, spells, count = np.random.default_rng(seed), [], 0

    def cars(n):
        power, value = rng.lognormal([4.4, 9.8], [0.35, 0.5], (n, 2)).round().T
        return {"power": power, "value": value, "car_age": rng.integers(0, 8, n)}

    for number, quarter in enumerate(pd.period_range("2021Q1", periods=quarters, freq="Q")):
        n = joiners if number < 4 else joiners // 5 + 5 * number
        new = pd.DataFrame(
            {
                "policy_id": [f"P{count + i:05d}" for i in range(n)],
                "age": 18 + (60 * rng.beta(2, 2 + number / 10, n)).astype(int),
                "region": [f"R{r:02d}" for r in rng.integers(0, 10 + (number > 9), n)],
                "bonus": "0",
                "channel": rng.choice(["broker", "direct"], n),
                "tariff": rng.lognormal(0, 0.3, n).round(3),
                **cars(n),
            }
        )
        count += n
        if number >= 4:
            old = spells[number - 4].sample(frac=0.87, random_state=rng)
            old = old.assign(age=old.age + 1, car_age=old.car_age + 1, tariff=old.tariff * 1.03)
            old["value"] = (old.value * rng.uniform(0.82, 0.9)).round()
            old["bonus"] = np.where(rng.random(len(old)) < 0.1, 0, old.bonus.astype(int) + 1)
            for name, values in cars(len(old)).items():
                old[name] = np.where(np.arange(len(old)) % 10 == 0, values, old[name])
            old["region"] = old.region.mask(rng.random(len(old)) < 0.05, "R03")
            new = pd.concat([old, new], ignore_index=True)
        days = {"start_date": quarter.start_time, "end_date": (quarter + 3).end_time.normalize()}
        spells.append(new.assign(**days, exposure=1.0))
    return spells


def desk_with(folder, spells):
    desk = PricingDesk(folder)
    desk.configure(model=MODEL)
    desk.send("exposures_0", pd.concat(spells))
    desk.load()
    return desk


def changes_of(desk):
    desk.load()
    with desk.workspace.read() as warehouse:
        rows = rows_of(warehouse, warehouse.value("deliveries/in_use"))
        return {c.subject: c for c in column_history.changed_columns(rows, desk.settings.model)}


@pytest.fixture(scope="module")
def three_years(tmp_path_factory):
    *earlier, newest = living_book()
    return desk_with(tmp_path_factory.mktemp("living"), earlier).folder, newest


@pytest.fixture
def send(three_years, tmp_path):
    """Delivers 2024Q1 in the files that a function makes of it, and gives the changes found."""

    def deliver(*changes):
        desk = PricingDesk(shutil.copytree(three_years[0], tmp_path / "copy"))
        desk.configure(model=MODEL)
        for number, change in enumerate(changes, 1):
            desk.send(f"exposures_{number}", change(three_years[1]))
        return changes_of(desk)

    return deliver


@pytest.mark.parametrize(("seed", "joiners"), [(1, 60), (2, 300), (3, 2000)])
def test_a_living_book_passes(tmp_path, seed, joiners):
    assert changes_of(desk_with(tmp_path, living_book(seed, 20, joiners))) == {}


def test_bands_may_be_stepped_through_at_the_first_renewal(tmp_path):
    spells = [
        rows.assign(bonus=[f"{age}-{age + 1} years" for age in rows.car_age])
        for rows in living_book(6, 5)
    ]
    assert changes_of(desk_with(tmp_path, spells)) == {}


def renumbered(rows):
    return rows.region.map(lambda code: f"R{(int(code[1:]) + 1) % 11:02d}")


CHANGES = {
    "kW to hp": ({"power": lambda r: (r.power * 1.36).round()}, "power"),
    "in thousands": ({"value": lambda r: r.value / 1000}, "value"),
    "swapped": ({"age": lambda r: r.power, "power": lambda r: r.age_was}, "age power"),
    "out of line": ({"power": lambda r: np.roll(r.power, 1)}, "power"),
    "blank": ({"age": np.nan}, "age"),
    "a third in hp": ({"power": lambda r: r.power.mask(r.index % 3 == 0, r.power * 1.36)}, "power"),
    "renumbered": ({"region": renumbered}, "region"),
    "one renamed": ({"region": lambda r: r.region.replace("R07", "North")}, "region"),
    "bonus reversed": ({"bonus": lambda r: 9 - r.bonus.astype(int)}, "bonus"),
    "segment": ({"channel": lambda r: r.channel.str.upper()}, "channel"),
    "tariff": ({"tariff": lambda r: r.tariff * 1.3}, "tariff"),
    "exposure": ({"exposure": 0.25}, "exposure"),
    "half the ids": (
        {"policy_id": lambda r: r.policy_id.mask(r.index % 2 == 0, "N" + r.policy_id)},
        "policy_id",
    ),
}


@pytest.mark.parametrize("case", CHANGES)
def test_a_changed_column_is_named(send, case):
    columns, names = CHANGES[case]
    found = send(lambda rows: rows.assign(age_was=rows.age).assign(**columns))
    assert set(found) == {f"{name} 2024Q1" for name in names.split()}
    assert all(c.share > 0.02 and c.text.startswith("exposures_1.csv") for c in found.values())


def test_one_small_file_of_a_quarter_is_judged_alone(send):
    found = send(lambda rows: rows[40:], lambda rows: rows[:40].assign(power=rows.power * 1.36))
    assert found["power 2024Q1"].text.startswith("exposures_2.csv")


def test_a_new_region_in_a_file_of_its_own_passes(send):
    def island(rows):
        return rows.assign(policy_id="I" + rows.policy_id, region="Island", power=rows.power * 0.7)

    assert send(lambda rows: rows, island) == {}


@pytest.mark.parametrize("quarters", [3, 5])
@pytest.mark.parametrize("case", ["kW to hp", "in thousands", "one renamed", "segment"])
def test_a_young_book_is_judged_without_earlier_renewals(tmp_path, quarters, case):
    *earlier, newest = living_book(4, quarters, 3000)
    columns, name = CHANGES[case]
    found = changes_of(desk_with(tmp_path, [*earlier, newest.assign(**columns)]))
    assert [subject.split()[0] for subject in found] == [name]


@pytest.mark.parametrize("case", [None, "kW to hp", "one renamed", "half the ids"])
def test_rows_by_quarter_are_judged_like_spells(tmp_path, case):
    spells = living_book(7, 11, 400)
    *earlier, newest = (
        pd.concat(spells[max(number - 3, 0) : number + 1], ignore_index=True)
        .drop(columns=["start_date", "end_date", "exposure"])
        .assign(period=str(pd.Period("2021Q1") + number))
        for number in range(11)
    )
    columns, name = CHANGES.get(case, ({}, ""))
    found = changes_of(desk_with(tmp_path, [*earlier, newest.assign(**columns)]))
    assert list(found) == [f"{name} 2023Q3"] * bool(case)


def test_a_change_that_lasts_is_found_once_and_another_is_found_too(tmp_path):
    spells = living_book(5, 20)
    for number in range(9, 20):
        rows = spells[number]
        spells[number] = rows.assign(power=rows.power * 1.36, region=rows.region.str.lower())
    spells[19] = spells[19].assign(region=renumbered)
    found = changes_of(desk_with(tmp_path, spells))
    assert set(found) == {"power 2023Q2", "region 2023Q2", "region 2025Q4"}


def test_a_sample_of_a_large_book_finds_the_same(send, monkeypatch):
    monkeypatch.setattr("premia.sql.book.relations._SAMPLED_LINES", 1500)
    assert set(send(lambda rows: rows.assign(power=rows.power * 1.36))) == {"power 2024Q1"}


def test_the_data_team_is_told_once_and_when_the_file_loads(three_years, tmp_path, premia):
    desk = Desk(shutil.copytree(three_years[0], tmp_path / "copy"), premia)
    desk.configure(model=MODEL)
    rows = three_years[1]
    desk.write("exposures_1.csv", rows.assign(age=2024 - rows.age).to_csv(index=False).strip())
    [warning] = [text for text in desk.json("ingest")["warnings"] if '"age"' in text]
    alerts = "SELECT check_name, topic, message FROM alerts WHERE check_name = 'changed_columns'"
    assert desk.sql(alerts) == [("changed_columns", "age 2024Q1", warning)]
    desk("monitor", expect=None)
    assert len(desk.sql(alerts)) == 1
    assert desk.sql(alerts.replace("alerts", "findings")) == desk.sql(alerts)


def fourth_quarter(folder, files=None, recode=""):
    desk = PricingDesk(folder)
    factors = 'rating_factors = ["region"]\nnumeric_factors = ["driver_age", "power"]'
    desk.configure(model=factors, exposures=recode, pricing="limit = 1_000_000")
    for name, rows in (files or {}).items():
        desk.send(name.replace("cover", "exposures").removesuffix(".csv"), rows)
    return desk


@pytest.fixture(scope="module")
def september(tmp_path_factory):
    """A function that copies the book of next_quarter.py, and the premiums that are meant."""
    earlier = next_quarter.earlier()
    cover, claims = (
        pd.concat([rows for name, rows in earlier.items() if name.startswith(kind)])
        for kind in ("cover", "claims")
    )
    files = {"cover_0": cover, "claims_0": claims.drop_duplicates("claim_id", keep="last")}
    base = fourth_quarter(tmp_path_factory.mktemp("september"), files)
    base.load()

    def deliver(files):
        copy = tmp_path_factory.mktemp("december")
        return fourth_quarter(shutil.copytree(base.folder, copy, dirs_exist_ok=True), files)

    clean = deliver(next_quarter.clean()).run()
    assert "changed_columns" not in [gate.gate for gate in clean.verdict.gates]
    return deliver, premiums_of(clean)


def premiums_of(run):
    ids = (policy.removesuffix("-25") for policy in priced_ids(run.rated).to_pylist())
    return dict(zip(ids, run.prices.premia["premium"].tolist(), strict=True))


def found_in(desk):
    [finding] = desk.gate_facts().by_gate["changed_columns"]
    assert finding.share > 0.5
    return finding.text


def test_new_policy_ids_are_held_until_they_name_the_previous_ones(september):
    deliver, meant = september
    sent, clean = next_quarter.new_policy_ids()
    desk, cover = deliver(sent), next_quarter.COVER
    assert '"A0000000" → "A0000000-00"' in found_in(desk)
    mended = sent[cover].assign(previous_policy_id=clean[cover].policy_id)
    run = fourth_quarter(desk.folder, {cover: mended}).run()
    assert premiums_of(run) == approx(meant, rel=1e-6)
    assert "changed_columns" not in run.held


def test_renamed_categories_are_held_until_they_are_recoded(september):
    deliver, meant = september
    desk = deliver(next_quarter.renamed_categories()[0])
    assert '"R16" → "Region 16"' in found_in(desk)
    codes = ", ".join(f'"Region {n:02d}" = "R{n:02d}"' for n in range(40))
    run = fourth_quarter(desk.folder, recode=f"recode = {{ region = {{ {codes} }} }}").run()
    assert premiums_of(run) == approx(meant, rel=1e-6)
    assert "changed_columns" not in run.held


def test_a_year_of_birth_is_held_until_it_is_approved(september):
    desk = september[0](next_quarter.year_of_birth()[0])
    run = desk.run()
    assert '"driver_age"' in run.held["changed_columns"]
    assert "39 → 1985" in run.held["changed_columns"]
    desk.put_in_force(run)
    assert desk.gate_facts().settled["changed_columns"] == ["driver_age 2025Q4"]
    assert "changed_columns" not in [
        row["check"] for row in examine(desk.workspace, desk.settings)[1]
    ]
