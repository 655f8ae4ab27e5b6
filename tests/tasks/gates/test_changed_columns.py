"""A column that changes its meaning is found, and a book that only lives and drifts is not."""

import shutil

import numpy as np
import pandas as pd
import pytest
from plain_book import PricingDesk

from premia.sql.book.relations import rows_of
from premia.tasks.load.validation import column_history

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


def test_a_change_that_lasts_is_found_once_and_another_is_found_too(tmp_path):
    spells = living_book(5, 20)
    for number in range(9, 20):
        rows = spells[number]
        spells[number] = rows.assign(power=rows.power * 1.36, region=rows.region.str.lower())
    spells[19] = spells[19].assign(region=renumbered)
    found = changes_of(desk_with(tmp_path, spells))
    assert set(found) == {"power 2023Q2", "region 2023Q2", "region 2025Q4"}


def test_a_sample_of_a_large_book_finds_the_same(send, monkeypatch):
    monkeypatch.setattr(column_history, "_SAMPLED_LINES", 1500)
    assert set(send(lambda rows: rows.assign(power=rows.power * 1.36))) == {"power 2024Q1"}
