"""A version that only waits for its approval, and a fit that moves no premium."""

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
