"""Claims that are not at fault, or too old, leave the bonus-malus and keep their cost."""

import numpy as np
import pandas as pd
import pytest
from renewing_book import FACTORS, FIRST_RUN, RenewalDesk, latest, renewing_book

from premia import flows
from premia.core.errors import DataError, SettingsError
from premia.tasks.present.diff import compare
from premia.tasks.present.explain import explain

TWO_YEARS = "experience_years = 2"


def book_with_faults(seed=0, policies=600):
    cover, claims = renewing_book(seed, policies)
    at_fault = np.random.default_rng(seed).random(len(claims)) < 0.75
    return cover, claims.assign(at_fault=np.where(at_fault, "Yes", "No"))


def book_with_shares(seed, policies, fast=0.85, slow=0.55):
    """Each claim is at fault with the chance of the car that had it."""
    cover, claims = renewing_book(seed, policies)
    days = {"left_on": "accident_date", "right_on": "start_date"}
    car = pd.merge_asof(claims, cover, by="policy_id", **days).car
    chance = np.random.default_rng(seed).random(len(claims))
    return cover, claims.assign(at_fault=chance < np.where(car == "fast", fast, slow))


def priced(folder, cover, claims, model="", **sections):
    desk = RenewalDesk(folder)
    desk.configure(model=FACTORS + model, **sections)
    desk.send_until(FIRST_RUN, cover, claims)
    return desk, desk.stored(desk.put_in_force(desk.run()))


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    cover, claims = book_with_faults()
    return priced(tmp_path_factory.mktemp("whole"), cover, claims.drop(columns="at_fault"))[1]


def test_a_claim_that_is_not_at_fault_costs_the_book_and_raises_no_factor(tmp_path, whole):
    cover, claims = book_with_faults()
    desk, now = priced(tmp_path, cover, claims)
    claims = claims.query("accident_date < '2024'")
    own = claims.query("at_fault == 'Yes'")
    counts = own.policy_id.value_counts().reindex(now.index, fill_value=0)
    assert now.claim_count.tolist() == counts.tolist()
    share = len(own) / len(claims)
    assert now.rated_exposure.tolist() == pytest.approx((share * whole.rated_exposure).tolist())
    assert now.tariff.tolist() == whole.tariff.tolist()
    assert now.premium.sum() == pytest.approx(whole.premium.sum(), rel=1e-9)
    assert now.pure_premium.sum() == pytest.approx(whole.pure_premium.sum(), rel=0.01)
    blameless = now.index[(now.claim_count == 0) & (whole.claim_count > 0)]
    assert now.relativity[blameless].max() < 1 < whole.relativity[blameless].max()
    told = explain(desk.workspace, blameless[0], 1)
    assert {claim["state"] for claim in told["claims"]} == {"not at fault"}
    assert (told["amounts"], told["at_fault_share"]) == ([], pytest.approx(share))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "fast", "slow"), [(0, 0.85, 0.55), (1, 0.85, 0.55), (2, 0.55, 0.85), (3, 0.7, 0.7)]
)
def test_no_class_pays_for_being_more_often_at_fault(tmp_path_factory, seed, fast, slow):
    cover, claims = book_with_shares(seed, 3000, fast, slow)
    cars = latest(cover, FIRST_RUN).car
    now, without = (
        priced(tmp_path_factory.mktemp("shares"), cover, own)[1].premium.groupby(cars).mean()
        for own in (claims, claims.drop(columns="at_fault"))
    )
    assert now.tolist() == pytest.approx(without.tolist(), rel=0.015)


@pytest.mark.slow
def test_each_command_takes_the_share_of_the_class(tmp_path):
    cover, claims = book_with_shares(0, 600)
    desk, now = priced(tmp_path, cover, claims)
    where = {"workspace": desk.workspace.folder}
    desk.assert_audits(1, now.index[:1])
    told = explain(desk.workspace, now.index[0], 1)
    lines = pd.DataFrame(told["cover"])[["earned", "tariff", "calendar_factor", "fault_factor"]]
    assert lines.prod(axis=1).sum() * told["at_fault_share"] == pytest.approx(
        told["rated_exposure"]
    )
    for car, share in {"fast": 0.85, "slow": 0.55}.items():
        quoted = flows.quote({"car": car, "age": 30}, years=3, claims=1, **where)
        assert quoted["rated_exposure"] / quoted["tariff"] / 3 == pytest.approx(share, abs=0.06)
        risks = pd.DataFrame({"car": [car], "age": 30, "years": 3, "claims": 1})
        rated = flows.rate(risks, config=desk.config, **where)
        assert rated.premium[0] == pytest.approx(quoted["premium"], rel=1e-9)
    flows.export("tariff", desk.config.parent / "tariff.csv", **where)
    desk.configure(model=FACTORS + 'fixed_tariff = "tariff.csv"')
    frozen = desk.stored(desk.put_in_force(desk.run()))
    assert frozen.premium.tolist() == pytest.approx(now.premium.tolist(), rel=1e-3)


def test_old_claims_and_cover_leave_the_bonus_malus(tmp_path, whole):
    cover, claims = book_with_faults()
    desk, now = priced(tmp_path, cover, claims.drop(columns="at_fault"), TWO_YEARS)
    recent = claims.query("'2022' <= accident_date < '2024'").policy_id.value_counts()
    assert now.claim_count.tolist() == recent.reindex(now.index, fill_value=0).tolist()
    assert now.exposure.tolist() == pytest.approx(whole.exposure.clip(upper=2).tolist(), abs=0.01)
    assert now.premium.sum() == pytest.approx(whole.premium.sum(), rel=1e-9)
    policy = now.index[now.claim_count < whole.claim_count][0]
    told = explain(desk.workspace, policy, 1)
    assert "too old" in {claim["state"] for claim in told["claims"]}
    rated = sum(row["earned"] * row["tariff"] * row["calendar_factor"] for row in told["cover"])
    assert rated == pytest.approx(now.rated_exposure[policy])


def test_rate_gives_the_published_premium_from_the_claims_that_count(tmp_path):
    cover, claims = book_with_faults(policies=300)
    cover = cover.assign(car=cover.groupby("policy_id").car.transform("first"))
    desk = RenewalDesk(tmp_path)
    desk.configure(model=f'rating_factors = ["car"]\n{TWO_YEARS}')
    desk.send_until(FIRST_RUN, cover, claims)
    now = desk.stored(desk.put_in_force(desk.run())).query("exposure > 1.99")
    cars = cover.groupby("policy_id").car.first()[now.index]
    years = np.where(now.claim_count > 0, 2, 9)
    risks = pd.DataFrame({"car": cars, "years": years, "claims": now.claim_count})
    where = {"workspace": desk.workspace.folder}
    rated = flows.rate(risks, config=desk.config, **where)
    # A contract's year is spread over its quarters by their days, and a typed one evenly.
    assert rated.premium.tolist() == pytest.approx(now.premium.tolist(), rel=1e-3)
    with pytest.raises(DataError, match="is over the 2 years that count"):
        flows.rate(risks.assign(years=3), config=desk.config, **where)
    with pytest.raises(SettingsError, match="counts the last 2 years only"):
        flows.quote({"car": "fast"}, years=3, claims=1, **where)


@pytest.mark.slow
def test_a_quiet_year_passes_and_audits_with_everything_at_once(tmp_path, monkeypatch):
    cover, claims = book_with_faults(1, 1200)
    model, pricing = TWO_YEARS + '\nsegment_by = "car"', 'method = "product"\n'
    desk, before = priced(tmp_path, cover, claims, model, pricing=pricing)
    desk.send_until(FIRST_RUN + 4, cover, claims)
    assert "dislocation" not in desk.run().held
    desk.configure(model=FACTORS + model, pricing=pricing + "max_premium_change = 0.3")
    with monkeypatch.context() as patch:
        patch.setenv("PREMIA_SHARD_POLICIES", "400")
        now = desk.stored(desk.put_in_force(desk.run()))
    desk.assert_audits(2, now.sort_values("claim_count").index[[0, -2, -1]])
    parts = compare(desk.workspace, 1, 2)["premia"]["parts"]
    assert abs(parts["experience"]) + abs(parts["parameters"]) < 0.03 * before.premium.sum()


def test_a_later_row_decides_and_a_blank_one_changes_nothing(office):
    office.write("exposures.csv", "policy_id,period", "A,2023", "B,2023", "C,2023")
    header = "policy_id,claim_id,accident_date,record_date,amount,At Fault"
    rows = ["A,1,2023-02-01,2023-03-01,5,", "A,1,2023-02-01,2023-06-01,6,no"]
    rows += ["B,2,2023-02-01,2023-03-01,5,no", "B,2,2023-02-01,2023-06-01,6,"]
    office.write("claims.csv", header, *rows, "C,3,2023-12-31,2023-12-31,5,")
    [shard] = office.read().shards.each
    assert shard.read("own_policies")["claim_count"].to_pylist() == [0, 0, 1]


def claims_with(*cells):
    rows = {"policy_id": "P", "claim_id": range(len(cells)), "accident_date": "2024-03-01"}
    return pd.DataFrame(rows | {"amount": 100, "at_fault": cells})


def test_yes_and_no_are_read_as_people_type_them(stage):
    yes = [
        "Y",
        " yes",
        "TRUE",
        "1",
        "1.0",
        "Oui",
        "sí",
        "Ja",
        "At fault",
        "50%",
        "0,5",
        "100",
        "50/50",
    ]
    no = ["n", "No ", "false", "0", "0.0", "0 %", "non", "Não", "Not at fault", "non-fault"]
    blank = ["", "NA", "?", "Pending", "\\N"]
    read = stage(claims_with(*yes, *no, *blank).to_csv(index=False))
    assert read["at_fault"] == [True] * len(yes) + [False] * len(no) + [None] * len(blank)


@pytest.mark.parametrize("cells", [[True, False, None], [1, 0, None], [0.5, 0.0, None]])
def test_typed_columns_are_read_alike(stage, workbook, cells):
    rows = claims_with(*"abc").to_dict("list") | {"at_fault": cells}
    sheet = workbook(claims=[list(rows), *zip(*rows.values(), strict=True)])
    for read in (stage(rows, name="file.parquet"), stage(sheet)):
        assert read["at_fault"] == [True, False, None]


@pytest.mark.parametrize("cell", ["2", "NF", "-1", "third party"])
def test_another_word_refuses_the_file_until_it_is_recoded(stage, cell):
    text = claims_with("1", cell).to_csv(index=False)
    with pytest.raises(DataError, match=f'line 3: at_fault "{cell}" is neither yes nor no.*recode'):
        stage(text)
    assert stage(text, recode={"at_fault": {cell: "no"}})["at_fault"] == [True, False]
    assert stage(text, columns={"at_fault": ""})["at_fault"] == [None, None]


def test_dropping_the_claims_that_are_not_at_fault_is_warned_of(stage):
    text = claims_with("yes", "no").to_csv(index=False)
    assert "no premium covers the others" in stage(text, keep={"at_fault": ["yes"]}).warnings
    assert not stage(text).warnings


def test_fault_follows_movements_and_claims_that_are_only_counted_are_at_fault(office):
    office.configure(claims='rows = "movements"')
    cover = "A,2023,3", "B,2023,1", "C,2023,1"
    office.write("exposures.csv", "policy_id,period,claim_count", *cover)
    header = "policy_id,claim_id,accident_date,record_date,amount,at_fault"
    rows = ["A,1,2023-02-01,2023-03-01,5,yes", "A,1,2023-02-01,2023-06-01,-1,no"]
    rows += ["B,2,2023-02-01,2023-03-01,5,no", "B,2,2023-02-01,2023-12-31,6,yes"]
    office.write("claims.csv", header, *rows, "C,3,2023-12-31,2023-12-31,5,no")
    rated = office.read()
    [shard] = rated.shards.each
    assert shard.read("own_policies")["claim_count"].to_pylist() == [2, 1, 0]
    assert (shard.read("own_amounts")["amount"].to_pylist(), rated.at_fault_share) == ([11], 0.6)


def test_the_newest_full_extract_decides_the_fault(office):
    office.configure(claims="cumulative = true")
    office.write("exposures.csv", "policy_id,period", "A,2023", "B,2023", "C,2023")
    header = "policy_id,claim_id,accident_date,amount,at_fault"
    for number, (a, b) in enumerate([("no", "yes"), ("yes", "no")]):
        rows = f"A,1,2023-02-01,5,{a}", f"B,2,2023-03-01,6,{b}", "C,3,2023-12-31,7,"
        office.load(office.write(f"claims_{number}.csv", header, *rows))
    [shard] = office.read().shards.each
    assert shard.read("own_policies")["claim_count"].to_pylist() == [1, 0, 1]
