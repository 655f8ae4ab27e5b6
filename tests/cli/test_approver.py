"""What an approver is told of a routine approval, of idle fits and of capped renewals."""

import numpy as np
import pytest
from plain_book import PricingDesk, plain_book

from premia import flows
from premia.cli.versions import run_screen, show_screen
from premia.tasks.operate.alert import history_alerts
from premia.tasks.present.html.report import write_report
from premia.tasks.publish.version import version_tables, write_version

OF_FAILURE = ("FAILED", "failed 1", "Held, because", "Held because", "Mend the cause")


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """Version 1 passes every gate. Version 2 is priced by its claim sizes, and fails one."""
    desk, (cover, claims) = PricingDesk(tmp_path_factory.mktemp("routine")), plain_book()
    desk.send("exposures", cover)
    desk.send("claims", claims)
    for pricing, gates in (("", ""), ('method = "product"', "\nmin_completeness = 0.6")):
        desk.configure(pricing=pricing, gates="require_approval = true" + gates)
        run = desk.run()
        write_version(desk.workspace, version_tables(run), run.reasons)
    return desk


def told(desk, version, capsys):
    """The screens of `run` and `show`, the report, and the alert."""
    shown = flows.show(version, workspace=desk.workspace.folder)
    run_screen(shown | {"report": ""}, shown, desk.workspace.folder)
    ran = capsys.readouterr().out
    show_screen(shown)
    with desk.workspace.read() as warehouse:
        alert = history_alerts(warehouse)[version - 1]["message"]
    page = write_report(desk.workspace, version, desk.folder / "report.html").read_text()
    return ran, capsys.readouterr().out, page, alert


def test_only_a_failed_gate_reads_as_a_failure(desk, capsys):
    for text in told(desk, 1, capsys):
        assert "held for approval" in text and "passed every gate" in text
        assert [words for words in OF_FAILURE if words in text] == []
    for text in told(desk, 2, capsys):
        assert "min_completeness" in text and "passed every gate" not in text


def test_the_size_fit_is_marked_only_where_it_moves_premiums(desk, capsys):
    for version, marked in ((1, False), (2, True)):
        _, shown, page, _ = told(desk, version, capsys)
        assert (
            any(line.startswith(" sizes") and " * " in line for line in shown.splitlines())
            == marked
        )
        assert (
            'one stream <b class="tag good">used for pricing' in page.split("Claim sizes,")[-1]
        ) == marked


def test_the_first_page_says_what_the_cap_on_renewals_did(tmp_path):
    desk, (cover, claims) = PricingDesk(tmp_path), plain_book()
    desk.send("claims", claims)
    desk.send("exposures", cover)
    due = desk.run().mean
    # Everyone is due the same. Half pay a tenth of that today, and half over three times it.
    place = cover.policy_id.factorize(sort=True)[0]
    desk.send(
        "exposures", cover.assign(charged_premium=due * np.take([0.1, 0.1, 3, 3.6], place % 4))
    )
    desk.configure(pricing="max_premium_change = 0.25")
    desk.put_in_force(run := desk.run())
    page = write_report(desk.workspace, 1).read_text()
    half = cover.policy_id.nunique() // 2
    assert f"cap of 25% a year holds {half:,} premiums down and {half:,} up" in page
    above = (0.1 * 1.25 + 3.3 * 0.75) / 2 - 1
    assert run.mean == pytest.approx(due * (1 + above))
    assert f"The total is {above:.1%} above" in page
    assert "Cap on renewals" in page and "Minimum premium" not in page
