"""Where a row of cover arrives does not matter: endorsements, reversals and resent files."""

import json
import random
from datetime import date, timedelta

import pandas as pd
import pytest
from plain_book import PricingDesk
from pytest import approx

from premia.core.errors import DataError
from premia.sql.book.relations import rows_of
from premia.sql.ledger import deliveries
from premia.tasks.present.explain import explain

import next_quarter

HEADER = "policy_id,start_date,end_date,exposure,claim_count,car"
YEAR, DAY = "2023-01-01,2023-12-31", timedelta(days=1)


def desk_for(folder, overlaps):
    desk = PricingDesk(folder)
    setting = f'overlaps = "{overlaps}"' if overlaps else ""
    desk.configure(exposures=setting, model='rating_factors = ["car"]')
    return desk


def deliver(desk, *files, header=HEADER):
    for rows in files:
        desk.write(f"exposures_{len(list(desk.inbox.iterdir()))}.csv", header, *rows)
    return desk.load()


def lines(desk):
    """Each line's policy, first and last day of the year, and days of exposure."""
    return [
        (
            row.policy_id,
            f"{row.first_day:%m-%d}",
            f"{row.last_day:%m-%d}",
            round(365 * row.exposure),
        )
        for row in desk.cover().itertuples()
    ]


def history(rng, policy, overlaps):
    """A policy's rows, and its car on each day that it is covered."""
    start = date(2021, 1, 1) + DAY * rng.choice([0, rng.randrange(300)])
    rows, cars = [], {}

    def book(first, last, car, sign=1):
        years = sign * ((last - first).days + 1) / 365
        row = policy, first, last, round(years, 2) if sign < 0 else years, car
        rows.extend([row] * (2 if overlaps == "once" else 1))
        cars.update(
            {first + DAY * n: car if sign > 0 else None for n in range((last - first).days + 1)}
        )

    for _ in range(2):
        first, end, car = start, start + 364 * DAY, "small"
        book(first, end, car)
        for day in sorted(rng.sample(range(20, 350, 20), rng.randrange(3))):
            first, new = start + day * DAY, "large" if car == "small" else "small"
            if overlaps == "latest" and rng.random() < 0.3:  # a temporary change
                book(first, first + 9 * DAY, new)
                continue
            if overlaps != "latest" or rng.random() < 0.3:
                book(first, end, car, -1)
            book(first, end, car := new)
        if rng.random() < 0.25:
            book(first + 12 * DAY, end, car, -1)
            break
        start = end + DAY
    return rows, {day: car for day, car in cars.items() if car}


def random_book(seed, overlaps):
    rng, rows, cars, claims = random.Random(seed), [], {}, []
    for policy in (f"P{number:03}" for number in range(150)):
        own, cars[policy] = history(rng, policy, overlaps)
        rows += own
        days = [day for day in cars[policy] if day.year < 2023 and rng.random() < 1 / 365]
        claims += [(policy, f"{policy}-{day}", day, rng.randrange(400, 1600)) for day in days]
    cover = pd.DataFrame(rows, columns=["policy_id", "start_date", "end_date", "exposure", "car"])
    claims = pd.DataFrame(claims, columns=["policy_id", "claim_id", "accident_date", "amount"])
    claims = claims.assign(report_date=claims.accident_date, record_date=claims.accident_date)
    revised = claims[claims.accident_date < date(2022, 9, 1)][::3]
    revised = revised.assign(
        amount=revised.amount + 300, record_date=revised.record_date + 90 * DAY
    )
    return cover, pd.concat([claims, revised]).sort_values("record_date"), cars


def deal(desk, seed, cover, claims):
    """Rows of one identity stay together. Some files come again later, sorted otherwise."""
    rng = random.Random(seed)
    identity = cover.groupby(["policy_id", "start_date"]).ngroup()
    count = rng.randrange(2, 5)
    place = identity.map({number: rng.randrange(count) for number in identity.unique()})
    files = [rows for _, rows in cover.groupby(place)]
    for rows in rng.sample(files, 2):
        files.append(rows.sample(frac=1, random_state=seed))
    for number, rows in enumerate(files):
        desk.send(f"exposures_{number}", rows)
    cut = rng.randrange(20, len(claims) - 20)
    files = [claims[:cut], claims[cut:]]
    files.append(rng.choice(files).sample(frac=1, random_state=seed))
    for number, rows in enumerate(files):
        desk.send(f"claims_{number}", rows)


def premiums(desk):
    desk.put_in_force(desk.run())
    return desk.premia_of(1)


@pytest.mark.parametrize(
    ("seed", "overlaps"),
    [
        (0, "latest"),
        *(
            pytest.param(seed, overlaps, marks=pytest.mark.slow)
            for seed, overlaps in enumerate([None, "add", "once", "latest"], 1)
        ),
    ],
)
def test_a_book_dealt_into_deliveries_at_random_keeps_its_premiums(tmp_path, seed, overlaps):
    cover, claims, cars = random_book(seed, overlaps)
    whole, dealt = (desk_for(tmp_path / name, overlaps) for name in ("whole", "dealt"))
    whole.send("exposures", cover)
    whole.send("claims", claims)
    deal(dealt, seed, cover, claims)
    assert premiums(dealt) == approx(premiums(whole), rel=1e-9)

    found = {policy: {} for policy in cars}
    for row in (counted := dealt.cover()).itertuples():
        days = pd.date_range(row.first_day, row.last_day).date
        assert row.exposure == approx(len(days) / 365)
        found[row.policy_id] |= dict.fromkeys(days, json.loads(row.factors)["car"])
    assert found == cars
    assert counted.exposure.sum() == approx(sum(map(len, cars.values())) / 365)
    assert dealt.sql("SELECT count(*) FROM quarantine") == [(0,)]


@pytest.mark.slow
@pytest.mark.parametrize("case", ["endorsement", "cancellation"])
def test_the_next_quarter_gives_the_meant_premiums(tmp_path, case):
    sent, meant = next_quarter.CASES[case]()
    found = []
    for name, files in {"sent": sent, "meant": meant}.items():
        desk = PricingDesk(tmp_path / name)
        desk.config.write_text(next_quarter.SETTINGS.replace("[model]", "[model]\nstreams = 1"))
        for file, rows in (next_quarter.earlier() | files).items():
            if file[-10:] >= "2024Q3.csv":
                desk.send(file.removesuffix(".csv"), rows)
        desk.put_in_force(run := desk.run())
        assert "doubled_cover" not in run.held
        found.append(desk.premia_of(1))
    assert len(found[1]) > 13_000
    assert found[0] == approx(found[1], rel=1e-9)


def test_a_retraction_undoes_an_endorsement_and_a_reversal(tmp_path):
    desk = desk_for(tmp_path, "latest")
    first = [f"A,{YEAR},1,0,small", f"B,{YEAR},1,0,small"]
    later = ["A,2023-07-02,2023-12-31,0.5,0,large", "B,2023-04-01,2023-12-31,-0.75,0,small"]
    deliver(desk, first, later)
    cut = [("A", "01-01", "07-01", 182), ("A", "07-02", "12-31", 182), ("B", "01-01", "03-31", 90)]
    assert lines(desk) == cut
    assert desk.sql("SELECT kept, filtered FROM delivery_history ORDER BY 1") == [(1, 1), (2, 0)]
    with desk.workspace.write() as warehouse:
        deliveries.retract(warehouse, "2", "wrong file", None)
    assert lines(desk) == [("A", "01-01", "12-31", 365), ("B", "01-01", "12-31", 365)]


def test_a_later_row_of_the_same_identity_supersedes_first(tmp_path):
    desk = desk_for(tmp_path, "add")
    first = [
        f"{name},{YEAR},1,0,small" for name in ("fleet", "fleet", "rebooked", "revived", "void")
    ]
    second = [f"{name},{YEAR},-1,0,small" for name in ("rebooked", "revived", "void")]
    second += [f"rebooked,{YEAR},1,0,small", f"fleet,{YEAR},3,0,small"]
    deliver(desk, first, second, second[::-1], [f"revived,{YEAR},1,0,small"])
    years = {policy: days / 365 for policy, _, _, days in lines(desk)}
    assert (years, len(lines(desk))) == ({"fleet": 3, "rebooked": 1, "revived": 1}, 3)
    assert desk.sql("SELECT count(*) FROM quarantine") == [(0,)]


def test_an_endorsement_that_ends_early_ends_the_cover(tmp_path):
    desk, ids = desk_for(tmp_path, "latest"), ["dated", "resent", "reversed"]
    header = "policy_id,start_date,end_date,exposure,cancellation_date,car"
    last = [
        "dated,2023-07-02,,,2023-09-30,large",
        "resent,2023-07-02,2023-09-30,0.249,,large",
        "reversed,2023-10-01,,-0.25,,large",
    ]
    files = [[f"{id_},{day},,,,small" for id_ in ids] for day in ("2023-01-01", "2023-07-02")]
    deliver(desk, *files, last, header=header)
    spans = [("01-01", "07-01", 182), ("07-02", "09-30", 91)]
    assert lines(desk) == [(id_, *span) for id_ in ids for span in spans]


def test_overlaps_with_an_earlier_file_need_a_choice_and_reversals_their_cover(tmp_path):
    desk = desk_for(tmp_path, None)
    deliver(desk, [f"A,{YEAR},1,0,small"])
    for row, refusal in {
        "A,2023-07-02,2023-12-31,0.5,0,large": 'line 2 of exposures_0.csv(?s:.*)"add" gives 1.5 ',
        "B,2023-07-02,2023-12-31,-0.5,0,large": "reverses no row",
    }.items():
        desk.write("exposures_1.csv", HEADER, row)
        with pytest.raises(DataError, match=f"exposures_1.csv, line 2: .*{refusal}"):
            desk.load()
    assert desk.sql("SELECT count(*) FROM deliveries") == [(1,)]


def test_a_stray_reversal_waits_for_its_cover(tmp_path):
    desk = desk_for(tmp_path, "add")
    loaded = deliver(desk, [f"fleet,{YEAR},1,0,small"] * 50 + ["B,2023-04-01,2023-12-31,-0.75,0,"])
    assert "line 52: this negative exposure" in loaded.warnings[0]
    assert desk.sql("SELECT line, rule FROM quarantine") == [(52, "unmatched_reversal")]
    deliver(desk, [f"B,{YEAR},1,0,small"])
    assert (lines(desk)[0], desk.sql("FROM quarantine")) == (("B", "01-01", "03-31", 90), [])


def test_rows_that_release_2_resolved_do_not_lose_their_days_twice(tmp_path):
    """It kept the dates of a row with claims, and took only the exposure of its lost days."""
    desk, half = desk_for(tmp_path, "latest"), f"2023-07-02,2023-12-31,{183 / 365},0,large"
    stored = [f"{id_},{row}" for id_ in "ABC" for row in (f"{YEAR},{182 / 365},1,small", half)]
    deliver(desk, stored, [f"B,{half}", f"C,2023-04-01,2023-04-30,{30 / 365},0,large"])
    desk.sql("UPDATE deliveries SET profile = '{}'", write=True)
    years = desk.cover().groupby("policy_id").exposure.sum()
    assert years.tolist() == approx([1, 1, 1])
    with desk.workspace.read() as warehouse:
        as_stored = rows_of(warehouse, [1, 2], resolves_cover=False)
        assert as_stored.value("SELECT sum(exposure) FROM cover") == approx(3 + 30 / 365)


def test_explain_shows_each_row_as_it_counts(tmp_path):
    """P00's two rows agree by chance. The rest of the book shows that each has its own claims."""
    desk, ids = desk_for(tmp_path, "latest"), [f"P{number:02}" for number in range(40)]
    first = [f"{id_},{YEAR},1,{int(n % 4 == 0)},small" for n, id_ in enumerate(ids)]
    later = [f"{id_},2023-07-02,2023-12-31,0.5,{int(id_ == 'P00')},large" for id_ in ids]
    deliver(desk, first, later)
    run = desk.run()
    assert "doubled_cover" not in run.held
    assert not [warning for warning in run.rated.warnings if "Two deliveries" in warning]
    traced = explain(desk.workspace, "P00", desk.put_in_force(run))["cover"]
    assert [(row["file"], row["line"], row["exposure"], row["claim_count"]) for row in traced] == [
        ("exposures_0.csv", 2, approx(182 / 365), 1),
        ("exposures_1.csv", 2, 0.5, 1),
    ]
