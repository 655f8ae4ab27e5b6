"""Old files that come again, claims that come under new ids, and small files in another unit."""

import re
import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest
from plain_book import PricingDesk, plain_book, quarter_of

from premia.core.errors import DataError
from premia.flows.runtime.failures import redact
from premia.sql.ledger import deliveries
from premia.tasks.audit.evidence import without_ids
from premia.tasks.gates.check import OpenBook, weighed
from premia.tasks.gates.doubles import doubled_claims

import next_quarter
from books import settle


@pytest.fixture
def desk(tmp_path):
    return PricingDesk(tmp_path)


def standing(desk, query="SELECT claim_id, amount FROM claims WHERE state = 'kept'"):
    desk.load()
    with desk.book() as records:
        return dict(tuple(row.values()) for row in records.relations.rows(query))


def amounts_of(*files):
    return pd.concat(files).groupby("claim_id").amount.last().to_dict()


def two_files(seed=0, *, whole=False):
    """The first half year's claims, and a later file in which a third of them have doubled."""
    _, claims = plain_book(policies=40, seed=seed)
    is_old, grows = claims.accident_date < "2022-07-01", claims.index % 3 == seed % 3
    later = claims.assign(amount=claims.amount.mask(is_old & grows, 2 * claims.amount))
    return claims[is_old], later[whole | grows | ~is_old]


def test_an_old_file_in_any_form_undoes_nothing(desk):
    old, new = two_files()
    desk.send("claims_1", old[1:])
    desk.send("claims_2", new)
    desk.load()
    desk.send_text("claims_crlf", old[1:].to_csv(index=False, lineterminator="\r\n"))
    desk.send("claims_less", old[4:].sample(frac=1, random_state=1))
    desk.send("claims_more", old)  # and the later file has changed that row too
    old[1:].iloc[:, ::-1].to_parquet(desk.inbox / "claims_old.parquet")
    settle(desk.inbox / "claims_old.parquet")
    warnings = " ".join(desk.load().warnings)
    assert "claims_crlf.csv: it sends claims_1.csv (delivery 1) again" in warnings
    assert "does not undo 13 rows" in warnings
    assert standing(desk) == amounts_of(old, new)
    with desk.workspace.write() as warehouse:
        deliveries.retract(warehouse, "claims_2.csv", "wrong", None)
    assert standing(desk) == amounts_of(old)


@pytest.mark.parametrize(("seed", "form"), [(1, "full"), (2, "dated"), (3, "full movements")])
def test_an_old_extract_undoes_nothing(desk, seed, form):
    old, new = two_files(seed, whole=form != "dated")
    rows = 'rows = "movements"' if "movements" in form else ""
    desk.configure(claims=f"cumulative = {str('full' in form).lower()}\n{rows}")
    if form == "dated":  # the later file corrects the extract of the same day
        old, new = (file.assign(record_date="2022-12-31") for file in (old, new))
    newest = new[-1:].assign(claim_id="newest")
    for number, file in enumerate([old, new, pd.concat([old[::-1], newest])]):
        desk.send(f"claims_{number}", file)
    assert standing(desk) == amounts_of(*([old, new, newest] if form == "dated" else [new]))


def test_an_old_file_without_its_date_keeps_that_date(desk):
    old, new = two_files()
    desk.load(desk.send("claims_1", old), record_date=date(2022, 6, 30))
    desk.load(desk.send("claims_2", new), record_date=date(2022, 12, 31))
    desk.load(desk.send("claims_3", old[::-1]), replaces=("1",))
    assert standing(desk) == amounts_of(old, new)


@pytest.mark.parametrize("way", ["alone", "next extract", "dated", "allowed"])
def test_a_claim_that_returns_to_an_earlier_amount_does(desk, way):
    old, later = two_files()
    desk.send("claims_1", old)
    desk.send("claims_2", old[:2].assign(amount=9000))
    desk.load()
    back = {"alone": old[:2], "next extract": pd.concat([old, later[-2:]])}.get(way, old[::-1])
    options = {"dated": {"record_date": date(2022, 9, 30)}, "allowed": {"allow_repeats": True}}
    desk.load(desk.send("claims_3", back), **options.get(way, {}))
    assert standing(desk) == amounts_of(old, back)


def test_a_small_file_of_movements_does_not_count_twice(desk):
    desk.configure(claims='rows = "movements"')
    moves = two_files()[0][:3].assign(record_date="2022-06-30")
    desk.send("claims_1", moves)
    desk.send("claims_2", moves[::-1])
    with pytest.raises(DataError, match="3 of its 3 movements repeat"):
        desk.load()


@pytest.mark.parametrize("corrected", [slice(0, 2), slice(None)], ids=["alone", "in a whole file"])
def test_old_cover_undoes_no_correction(desk, corrected):
    cover, claims = plain_book(quarters=1, policies=30)
    cover = cover.assign(exposure=0.25)
    right = cover.assign(exposure=np.where(cover.index < 2, 0.125, 0.25))
    desk.send("claims", claims)
    for number, file in enumerate([cover, right[corrected], cover[::-1]]):
        desk.send(f"exposures_{number}", file)
    query = "SELECT policy_id, sum(exposure) FROM cover GROUP BY 1"
    assert standing(desk, query) == dict(zip(right.policy_id, right.exposure, strict=True))
    desk.send("exposures_3", cover.assign(exposure=np.where(cover.index == 0, 0.2, 0.25)))
    with pytest.raises(DataError, match=r"exposures_3\.csv: .* changes 1 row .* on line 2"):
        desk.load()


def doubled(desk):
    """What the gate doubled_claims says, without a fit."""
    desk.load()
    with desk.book() as records:
        count, mean = records.relations.row("SELECT count(*), avg(amount) FROM counted").values()
        rows = records.relations.bind(claim_limit=1e6, mean_claim=mean)
        book = OpenBook(records, desk.settings, rows, rows, count, 0, mean)
        return weighed(list(doubled_claims(book)), (), "If distinct")


@pytest.mark.parametrize(("seed", "further"), [(1, 0), (2, 0.15), (3, 0.3)])
def test_new_ids_are_told_from_several_claims_of_one_accident(desk, seed, further):
    (cover, claims), rng = plain_book(policies=500, seed=seed), np.random.default_rng(seed)
    claims = claims.assign(claim_id=claims.index, sent=claims.accident_date)
    more = claims.sample(frac=further, random_state=seed)
    late = more.sent + pd.to_timedelta(rng.integers(0, 30, len(more)), "D")
    claims = pd.concat([claims, more.assign(claim_id=more.claim_id + 2000, sent=late)])
    desk.send("exposures", cover)
    for quarter, rows in claims.groupby(claims.pop("sent").dt.to_period("Q")):
        desk.send(f"claims_{quarter}", rows)
    assert doubled(desk) is None

    old = claims[quarter_of(claims) < "2022Q4"].sample(90, random_state=seed)
    desk.send("claims_new", old.assign(claim_id=old.claim_id + 5000, amount=old.amount + 50))
    found = doubled(desk)
    assert not found.passed and "claims_new.csv, line 2: this claim has a new id" in found.reason
    assert "P0" not in found.reason and "may be claim" in found.warnings[0]
    with desk.workspace.read() as warehouse:
        hidden = without_ids(warehouse, found.warnings)[found.warnings[0]]
    assert hidden.count('claim "[id]" may be claim "[id]" (policy "[id]")') == 20
    assert not re.search(r"\d", redact(found.warnings[0]))
    desk.send("claims_old_ids", old.assign(amount=0))
    assert doubled(desk) is None


@pytest.mark.parametrize(
    ("amounts", "is_refused"),
    [
        ([80_000, 120_000], True),
        ([30_000, 90_000, 400_000, 110_000], True),
        ([400_000], False),
        ([400_000, 900], False),
        ([8, 12], False),  # too little to move the total
    ],
)
def test_a_small_file_in_another_unit_is_refused_if_it_matters(desk, amounts, is_refused):
    _, claims = plain_book()
    desk.send("claims_b", claims[len(amounts) :])
    desk.send("claims_a", claims[: len(amounts)].assign(amount=amounts))
    if is_refused:
        with pytest.raises(DataError, match=r"claims_a\.csv: the typical amount .* accept_units"):
            desk.load()
        desk.configure(checks='accept_units = ["claims_a.csv"]')
    assert len(desk.load().deliveries) == 2


def test_large_claims_may_be_restated_in_a_small_file(desk):
    _, claims = plain_book()
    claims.loc[:2, "amount"] = 200_000
    desk.send("claims_1", claims)
    desk.send("claims_2", claims[:3].assign(amount=210_000))
    assert sum(standing(desk).values()) == pytest.approx(claims.amount.sum() + 30_000)


def test_a_few_rows_of_cover_in_days_are_refused(desk):
    desk.configure(exposures='exposure_unit = "years"')
    cover, _ = plain_book()
    desk.send("exposures_1", cover[3:].assign(exposure=0.25))
    desk.send("exposures_2", cover[:3].assign(exposure=90))
    with pytest.raises(DataError, match=r"exposures_2\.csv: the exposure for each year spanned"):
        desk.load()


@pytest.mark.slow
def test_the_next_quarters_claims(tmp_path):
    def desk_with(name, files):
        shutil.copytree(tmp_path / "base", tmp_path / name)
        own = PricingDesk(tmp_path / name)
        own.config.write_text(next_quarter.SETTINGS)
        for file, rows in files.items():
            own.send(file.removesuffix(".csv"), rows)
        return own

    PricingDesk(tmp_path / "base")
    desk_with("earlier", next_quarter.earlier()).load()
    shutil.rmtree(tmp_path / "base")
    (tmp_path / "earlier").rename(tmp_path / "base")
    meant = desk_with("meant", next_quarter.clean()).run()
    assert "doubled_claims" not in [gate.gate for gate in meant.verdict.gates]

    again = desk_with("again", next_quarter.old_file_again()[0]).run()
    assert again.held == meant.held
    assert again.prices.premia["premium"] == pytest.approx(meant.prices.premia["premium"], rel=1e-9)

    sent, _ = next_quarter.new_claim_ids()
    run = desk_with("ids", sent).run()
    assert "claims_2025Q4.csv, line " in run.held["doubled_claims"]
    named = re.findall(r'claim "(\w+)" may be claim "(\w+)"', " ".join(run.verdict.warnings))
    assert len(named) >= 10 and all(new == f"N{old}" for new, old in named)

    with pytest.raises(DataError, match=r"claims_2025Q4b\.csv: the typical amount"):
        desk_with("cents", next_quarter.cents()[0]).load()
