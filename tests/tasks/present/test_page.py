"""Reports of real runs, read in a browser."""

import csv
import io
import shutil
import subprocess
import sys

import numpy as np
import pytest

from premia.sql.storage import clock
from premia.tasks.present.html.report import update_standing, write_report

from books import Desk

SCRIPT, FORMULA, STATEMENT = "<script>alert(1)</script>", "=1+1", "'; DROP TABLE x; --"
MARKUP = '"><svg onload=alert(1)>{{ 7*7 }}'
FILE = "exposures <b>&amp;.csv"
POLICIES = 600
A4 = (688, 1024)  # pixels within the margins


def lines(rows):
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().splitlines()


def deliver_year(desk, year, name):
    random = np.random.default_rng(year)
    counts = random.poisson(np.random.default_rng(0).gamma(1.5, 0.3, POLICIES))
    segments, uses = (SCRIPT, FORMULA, FORMULA, FORMULA), (STATEMENT, MARKUP, "private")
    cover = [(f"POL{n}", year, segments[n % 4], uses[n % 3]) for n in range(POLICIES)]
    claims = [
        (f"POL{n}", year, round(3000 * random.pareto(4) + 1, 2))
        for n in np.repeat(np.arange(POLICIES), counts)
    ]
    desk.write(name, *lines([("policy_id", "period", "region", "use"), *cover]))
    desk.write(f"claims_{year}.csv", *lines([("policy_id", "period", "amount"), *claims]))


@pytest.fixture(scope="module")
def book(premia, tmp_path_factory):
    """Version 1 is in force and version 2 is held, for a loading of 50%."""
    desk = Desk(tmp_path_factory.mktemp("book"), premia)
    model = 'segment_by = "region"\nrating_factors = ["use"]\nstreams = 1'
    desk.configure(model=model)
    deliver_year(desk, 2022, FILE)
    desk("run")
    desk.configure(model=model, pricing="loading = 0.5")
    deliver_year(desk, 2023, "exposures_2023.csv")
    desk("run", expect=4)
    return desk


@pytest.fixture
def copy(book, tmp_path):
    shutil.copytree(book.folder, tmp_path / "copy")
    return Desk(tmp_path / "copy", book.premia)


@pytest.fixture(scope="module")
def held(book, visit):
    return visit(book.workspace.report_file(2))


def number(text):
    return float(text.replace(",", "").replace("−", "-").rstrip("%"))


def test_it_asks_for_nothing_and_nothing_complains(held):
    assert (held.requests, held.complaints) == ([], [])
    assert held.page.locator("script, img, iframe, [style]").count() == 0
    assert "default-src 'none'" in held.page.locator("meta[http-equiv]").get_attribute("content")


def test_it_fits_a_narrow_screen(book, visit):
    page = visit(book.workspace.report_file(2), width=360).page
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_users_text_stays_text(held):
    assert {row[0] for row in held.rows("#segments table")} == {SCRIPT, FORMULA}
    assert {row[0] for row in held.rows("#tariff table")} == {STATEMENT, MARKUP, "private"}
    assert FILE in held.text("#lineage")
    assert held.page.locator("[onload]").count() == 0


def test_it_names_no_policy(held):
    assert "POL" not in held.page.content()


def test_a_held_version_opens_with_why(book, held):
    [(reason,)] = book.sql("SELECT reason FROM gate_results WHERE version = 2 AND NOT passed")
    assert held.text("h1") == "Version 2 is held"
    assert "Version 1 is in force" in held.text("#verdict")
    assert reason in held.text("#attention")


def test_the_first_page_agrees_with_diff(book, held):
    premia = book.json("diff", 1, 2)["premia"]
    parts, before = premia["parts"], premia["total_before"]
    parts["experience"] += parts["parameters"]
    names = ("level", "tariff", "experience", "balance_and_settings")
    shown = [number(row[1]) for row in held.rows("#why table")]
    assert shown == pytest.approx([100 * parts[name] / before for name in names], abs=0.051)
    assert f"{POLICIES} policies renew, 0 join and 0 leave" in held.text("#changed")
    assert "2 files are new, and 1 setting has changed: pricing.loading = 0.5" in held.text(
        "#changed"
    )
    assert "late claims (IBNR)" in held.text("#unpriced")
    assert "beyond the loading of 50.0%" in held.text("#unpriced")


def test_the_first_page_prints_on_one_page_however_many_warnings_there_are(copy, visit):
    warnings = [f"Warning {n} says {'very ' * 30}much." for n in range(30)]
    copy.sql("UPDATE versions SET warnings = ?", warnings, write=True)
    seen = visit(write_report(copy.workspace, 2), width=A4[0])
    seen.page.emulate_media(media="print")
    assert seen.page.locator("#summary").bounding_box()["height"] < A4[1]
    shown = seen.page.locator("#warnings li", has_text="says").count()
    assert shown and f"{30 - shown} more" in seen.text("#warnings")
    assert warnings[-1] in seen.text("#gates")


def test_actual_over_expected_agrees_with_the_warehouse(book, held):
    stored = "SELECT claims, cost_ratio FROM actual_expected WHERE version = 2 ORDER BY line"
    shown = [(number(row[3]), number(row[7])) for row in held.rows("#actual_expected table")]
    assert np.array(shown) == pytest.approx(np.array(book.sql(stored)), abs=0.0051)
    assert len(shown) == 1 + 3 + 2


def test_an_approval_shows_in_both_reports(copy, visit):
    copy("approve", 2, "--reason", SCRIPT)
    old, new = (visit(copy.workspace.report_file(version)) for version in (1, 2))
    assert "no longer in force" in old.text("h1")
    assert "published and in force" in new.text("h1")
    assert new.text("#verdict q") == SCRIPT
    assert "Overruled gate" in new.text("#attention")


def test_a_change_of_standing_reads_no_premium_again(copy, monkeypatch):
    now = clock.now()
    monkeypatch.setattr(clock, "now", lambda: now)
    page = write_report(copy.workspace, 2)
    afresh, kept = page.read_bytes(), copy.workspace.report_figures_file(2)
    figures = kept.read_text()
    for unusable in ("", "[]", copy.workspace.report_figures_file(1).read_text()):
        kept.write_text(unusable)
        update_standing(copy.workspace, 2)
        assert page.read_bytes() == afresh
    kept.write_text(figures)
    copy.sql("DELETE FROM premia", write=True)
    update_standing(copy.workspace, 2)
    assert page.read_bytes() == afresh


def test_a_rejection_names_who_decided(copy, visit):
    copy("reject", 2, "--reason", "too steep")
    [(actor,)] = copy.sql("SELECT actor FROM events WHERE action = 'rejected'")
    seen = visit(copy.workspace.report_file(2))
    assert seen.text("h1") == "Version 2 was rejected"
    assert f"Rejected by {actor}" in seen.text("#verdict")


def test_only_standing_alerts_are_shown(copy, visit):
    for day, message in (("2024-01-01", "Since mended."), ("2024-01-02", MARKUP)):
        row = "?, 1, 'late', '2023', true, ?, NULL, NULL, NULL"
        copy.sql(f"INSERT INTO findings VALUES ({row})", day, message, write=True)
    attention = visit(write_report(copy.workspace, 1)).text("#attention")
    assert MARKUP in attention
    assert "Since mended." not in attention


def test_the_spreads_agree_with_the_warehouse(book, held):
    relativities = np.array(list(book.premia_of(2, "relativity").values()))
    before, after = book.premia_of(1), book.premia_of(2)
    changes = np.array([100 * (after[policy] / before[policy] - 1) for policy in after])
    for place, values in enumerate((relativities, changes)):
        rows = held.rows(f"#premia .spread >> nth={place}")
        assert sum(number(row[1]) for row in rows) == POLICIES
        for label, policies, *_ in rows[1:-1]:
            low, high = map(number, label.split(" to "))
            assert number(policies) == ((values > low) & (values <= high)).sum()
    headline = held.text("#headline")
    assert f"{np.mean(list(after.values())):,.2f}" in headline
    assert f"{sum(after.values()) / sum(before.values()) - 1:+.1%}" in headline


def test_the_bonus_malus_table_agrees_with_the_warehouse(book, held):
    shown = held.rows("#bonus_malus table")
    stored = "SELECT years, claims, relativity FROM bonus_malus WHERE version = 2 AND segment = ?"
    for years, claims, relativity in book.sql(stored, "all"):
        assert shown[years - 1][claims + 1] == f"{relativity:.2f}"


def test_bars_are_as_tall_as_their_counts(book, held):
    stored = "SELECT claim_count FROM period_counts WHERE version = 2 AND segment = 'all'"
    [(first,), (second,)] = book.sql(stored + " ORDER BY period")
    bars = held.page.locator("#periods figure").first.locator("rect.unfitted")
    heights = [bar.bounding_box()["height"] for bar in bars.all()]
    assert heights[1] / heights[0] == pytest.approx(second / first, rel=0.002)


def test_parameters_are_drawn_up_to_the_version_itself(book, held, visit, tmp_path):
    assert held.page.locator("#parameters figure").first.locator("circle").count() == 2
    first = visit(write_report(book.workspace, 1, tmp_path / "first.html"))
    assert first.page.locator("#parameters figure").count() == 0


def test_the_lineage_has_every_hash(book, held):
    hashes = book.sql(
        "SELECT content_hash FROM version_deliveries WHERE version = 2 "
        "UNION SELECT hash FROM events WHERE subject = 'version' AND number = 2"
    )
    lineage = held.text("#lineage")
    assert len(hashes) == 5
    assert all(digest in lineage for (digest,) in hashes)


def test_infinite_premia_and_missing_errors_are_told(copy, visit):
    copy.sql(
        "UPDATE premia SET premium = 'inf', pure_premium = 'inf', unforeseeable_premium = 'inf';"
        "UPDATE pricing_bases SET mean_claim = 'inf', balance_factor = NULL;"
        "UPDATE gate_results SET passed = false WHERE gate = 'finite_premia';"
        "UPDATE parameters SET std_error = NULL; UPDATE fits SET boundary = 'poisson'",
        write=True,
    )
    seen = visit(write_report(copy.workspace, 2))
    assert seen.complaints == []
    assert "infinite" in seen.text("#headline")
    assert "cannot be approved" in seen.text("#verdict")
    assert "Change in frequency" in seen.text("#premia")
    assert not {"nan", "inf", "None"} & set(seen.text().split())


def test_totals_alone_colour_the_periods_and_explain_the_rest(desk, visit):
    counts = np.random.default_rng(0).poisson([1000] * 21 + [2000] * 3)
    periods = [f"{2015 + n // 4}Q{n % 4 + 1},{count}" for n, count in enumerate(counts)]
    desk.write("totals.csv", "period,claim_count", *periods)
    desk.configure(projection="enabled = false")  # the level's charts would show the outbreak
    desk("run")
    seen = visit(desk.workspace.report_file(1))
    assert (seen.requests, seen.complaints) == ([], [])
    assert seen.page.locator("#periods rect.active-0").count() == 21
    assert seen.page.locator("#periods rect.active-3").count() == 3
    for section in ("counts", "sizes", "premia", "bonus_malus", "tariff", "segments"):
        assert seen.text(f"#{section} .empty")


def test_one_period_with_nothing_to_fit(desk, visit):
    desk.write("totals.csv", "period,claim_count", "2020Q1,12")
    desk("run", expect=4)
    seen = visit(desk.workspace.report_file(1))
    for section in ("parameters", "tests"):
        assert seen.text(f"#{section} .empty")
    assert seen.rows("#periods table")[0][:2] == ["2020Q1", "12"]


def test_it_imports_nothing_slow(book, tmp_path):
    script = (
        "import sys; from pathlib import Path;"
        "from premia.sql.storage.workspace import Workspace;"
        "from premia.tasks.present.html.report import write_report;"
        "write_report(Workspace(Path(sys.argv[1])), 2, Path(sys.argv[2])); print(*sys.modules)"
    )
    call = [sys.executable, "-c", script, book.workspace.folder, tmp_path / "report.html"]
    modules = subprocess.run(call, capture_output=True, text=True, check=True).stdout.split()
    assert not {"great_expectations", "matplotlib", "prefect"} & set(modules)
