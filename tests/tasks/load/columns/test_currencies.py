"""Amounts in different currencies are converted or refused, and never added up."""

import numpy as np
import pytest

from premia.core.errors import DataError

import odd_books
from books import Desk, settle

RATES = {"EUR": 1, "PLN": 0.25}
SET_RATES = "exchange_rates = { EUR = 1, PLN = 0.25 }"


def claims(*rows, header="amount,currency"):
    return f"period,{header}\n" + "".join(f"2024,{row}\n" for row in rows)


def send(desk, name, *rows, header="amount,currency"):
    lines = (f"{name}{number},2024,{row}" for number, row in enumerate(rows))
    return desk.write(f"claims_{name}.csv", f"claim_id,period,{header}", *lines)


def amounts(desk):
    used = "claim_rows JOIN delivery_status USING (delivery) WHERE status = 'in_use'"
    return [amount for (amount,) in desk.sql(f"SELECT amount FROM {used} ORDER BY claim_id")]


@pytest.mark.parametrize("header", ["currency", "Ccy", "Währung", "Loss Currency Code", "X7"])
def test_the_column_is_found_under_any_header(stage, header):
    text = claims("10,EUR", "20, eur", "30,€", "400,pln", "0,USD", header=f"amount,{header}")
    with pytest.raises(DataError, match=r'line 5: .* "PLN" here, and "EUR" on line 2'):
        stage(text)
    assert stage(text, exchange_rates={"€": 1, "pln": 0.25})["amount"] == [10, 20, 30, 100, 0]
    assert stage(text, keep={"currency": "EUR"})["amount"] == [10, 20, 30]
    assert stage(text, columns={"currency": ""})["amount"] == [10, 20, 30, 400, 0]


def test_the_refusal_suggests_the_most_common_currency_as_the_books(stage):
    with pytest.raises(DataError, match=r'exchange_rates = \{ "EUR" = 1, "PLN" = …'):
        stage(claims("4,PLN", "1,EUR", "1,EUR"))


def test_parquet_and_workbooks_with_numeric_codes(stage, workbook):
    rows = [["period", "amount", "Devise"], [2024, 10.5, 978], [2024, 400, 985]]
    for content in (workbook(A=rows), {name: cells for name, *cells in zip(*rows, strict=True)}):
        with pytest.raises(DataError, match="more than one currency"):
            stage(content)
        assert stage(content, exchange_rates={"978": 1, "985": 0.25})["amount"] == [10.5, 100]


def test_columns_that_only_resemble_a_currency(stage):
    header = "amount,Valuta,Currency Rate,Curr Status,Country,Cover,Ccy"
    rows = "1,2024-01-05,1.1,OPEN,FR,ALL,EUR", "2,2024-01-06,4.3,PEN,KR,TOP,EUR"
    outcome = stage(claims(*rows, header=header))
    assert (outcome["text"], outcome.warnings) == (["2024,1,EUR", "2024,2,EUR"], "")


def test_two_columns_must_agree(stage):
    text = claims("1,EUR,EUR", "8,EUR,PLN", header="amount,Policy Ccy,Claim Ccy")
    with pytest.raises(DataError, match=r'line 3: column "Claim Ccy" says "PLN", but "Policy Ccy"'):
        stage(text, exchange_rates=RATES)
    assert stage(text, exchange_rates=RATES, columns={"currency": "Claim Ccy"})["amount"] == [1, 2]


def test_signs_beside_amounts(stage):
    assert stage(claims("€1", "2 EUR", "3", header="amount"))["amount"] == [1, 2, 3]
    text = claims("€ 10,", "€ 10,40 zł", "5,", header="paid,outstanding")
    with pytest.raises(DataError, match=r'line 3: .* "PLN" here, and "EUR" on line 2'):
        stage(text)
    assert stage(text, exchange_rates=RATES)["amount"] == [10, 20, 5]
    assert stage(claims("$8,CAD", "$8,USD"), exchange_rates={"USD": 1, "CAD": 0.75})["amount"] == [
        6,
        8,
    ]
    with pytest.raises(DataError, match='"amount" says "EUR", but "currency" says "PLN"'):
        stage(claims("€8,PLN"), exchange_rates=RATES)


def test_movements_of_paid_and_outstanding(stage):
    text = claims(
        "C,0,400,PLN", "C,400,-400,PLN", "C,7,0,EUR", header="claim_id,paid,outstanding,ccy"
    )
    read = stage(text, rows="movements", exchange_rates=RATES)
    assert (read["paid"], read["outstanding"]) == ([0, 100, 7], [100, -100, 0])
    assert read["amount"] == [100, 0, 7]


def test_a_currency_without_a_rate(stage):
    with pytest.raises(DataError, match='line 3: there is no rate for the currency "CHF"'):
        stage(claims("1,EUR", "2,CHF"), exchange_rates=RATES)
    text = claims("1,EUR", "8,PLN", "2,NA")
    with pytest.raises(DataError, match="line 4: the currency is blank"):
        stage(text, exchange_rates=RATES)
    assert stage(text, exchange_rates=RATES | {"": 1})["amount"] == [1, 2, 2]
    recode = {"currency": {"NA": "PLN"}}
    assert stage(text, exchange_rates=RATES, recode=recode)["amount"] == [1, 2, 0.5]
    assert "converts nothing" in stage(claims(1, header="amount"), exchange_rates=RATES).warnings


def test_a_rate_that_is_upside_down(stage):
    text = claims(*["100,EUR", "400,PLN"] * 20)
    with pytest.raises(DataError, match='in "PLN" is 16 times that in "EUR"'):
        stage(text, exchange_rates={"EUR": 1, "PLN": 4})
    assert set(stage(text, exchange_rates=RATES)["amount"]) == {100}


def test_currencies_in_different_files(tmp_path):
    desk = Desk(tmp_path)
    send(desk, "a", 5, header="amount")
    send(desk, "b", "10,EUR", "20,", "30,eur")
    desk.load()
    send(desk, "c", "400 zł", header="amount")
    with pytest.raises(DataError, match=r'^claims_c.csv: .* claims_b.csv: "PLN" and not "EUR"'):
        desk.load()
    assert amounts(desk) == [5, 10, 20, 30]

    def loaded_with(rates):
        desk.configure(claims=f"exchange_rates = {{ EUR = 1, {rates} }}")
        return [row["file"] for row in desk.load().deliveries]

    assert loaded_with("PLN = 0.25") == ["claims_c.csv"]
    assert loaded_with("PLN = 0.25, CHF = 1.1") == []
    assert loaded_with("PLN = 0.2") == ["claims_c.csv"]
    assert amounts(desk) == [5, 10, 20, 30, 80]
    (desk.inbox / "claims_c.csv").unlink()
    assert loaded_with("PLN = 0.3") == []
    reason = desk.doubted_readings()
    assert reason.startswith("claims_c.csv (delivery 4) was read with another exchange_rates")


@pytest.mark.parametrize(
    ("header", "home", "foreign"),
    [("amount,currency", "100,", "400,PLN"), ("amount", "100", "400 zł")],
)
def test_only_foreign_claims_are_marked(tmp_path, header, home, foreign):
    desk = Desk(tmp_path)
    send(desk, "a", *[home] * 20, *[foreign] * 5, header=header)
    with pytest.raises(DataError, match="most of the book's amounts name no currency"):
        desk.load()
    desk.configure(claims='exchange_rates = { "" = 1, PLN = 0.25 }')
    desk.load()
    assert (amounts(desk), desk.load().deliveries) == ([100] * 25, ())


def test_the_money_of_cover(tmp_path):
    desk, header = Desk(tmp_path), "policy_id,period,claim_count,claim_cost,charged_premium,Devise"
    desk.write("exposures_de.csv", header, "A,2024,1,100,50,EUR")
    desk.write("exposures_pl.csv", header, "B,2024,2,800,200,PLN")
    desk.write("exposures_x.csv", "policy_id,period,currency", "C,2024,USD", "D,2024,CHF")
    with pytest.raises(DataError, match=r"^exposures_pl\.csv: its amounts are in another"):
        desk.load()
    desk.configure(claims=SET_RATES)
    desk.load()
    stored = desk.sql("SELECT claim_cost, charged_premium FROM exposure_rows ORDER BY policy_id")
    assert stored == [(100, 50), (200, 50), (None, None), (None, None)]


@pytest.mark.slow
def test_the_premiums_are_those_of_the_book_in_euros(tmp_path):
    def premiums(folder, claims, rates=""):
        desk = Desk(tmp_path / folder)
        for name, rows in {"exposures": files["cover"], "claims": claims}.items():
            rows.to_csv(desk.inbox / f"{name}.csv", index=False)
            settle(desk.inbox / f"{name}.csv")
        desk.configure(claims=rates, model="streams = 1")
        return desk.tables()["premia"].read_pandas().premium

    files, _ = odd_books.two_currencies(header="Devise")
    with pytest.raises(DataError, match="more than one currency"):
        premiums("mixed", files["claims"])
    converted = premiums(
        "rates", files["claims"], f"exchange_rates = {{ EUR = 1, PLN = {1 / 4.3} }}"
    )
    in_euros = premiums("euros", odd_books.five_years()[1].drop(columns="report_date"))
    np.testing.assert_allclose(converted, in_euros, rtol=1e-9)


def test_converted_movements_that_cancel_leave_a_nil_claim(tmp_path):
    desk, rows = Desk(tmp_path), ["kept,2024,5,PLN"]
    for number, (a, b) in enumerate(np.random.default_rng(0).integers(1, 10**6, (200, 2))):
        rows += [f"C{number},2024,{cents / 100},PLN" for cents in (a, b, -a - b)]
    desk.write("claims.csv", "claim_id,period,amount,currency", *rows)
    desk.configure(claims=f'rows = "movements"\nexchange_rates = {{ EUR = 1, PLN = {1 / 4.3} }}')
    assert desk.read().book.amounts.amount == pytest.approx([5 / 4.3])
