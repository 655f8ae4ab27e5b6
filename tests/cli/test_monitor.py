from datetime import datetime

import pytest

from premia.core.periods import Period
from premia.sql.storage import clock

from books import small_book

BOOK = small_book(policies=8000, quarters=10, outbreaks={Period.parse("2024Q2"): 1.5})


@pytest.mark.slow
def test_an_outbreak_alerts_once_and_a_failing_webhook_fails_nothing(desk, webhook, monkeypatch):
    monkeypatch.setattr(clock, "now", lambda: datetime(2024, 7, 10))
    desk.configure(monitor=webhook.setting, gates="require_approval = true")
    desk.deliver(BOOK, BOOK.periods[:-1])
    webhook.status = 500
    warnings = desk.json("run", expect=4)["warnings"]
    assert "HTTP 500" in warnings[-1]
    assert "secret" not in warnings[-1] + str(desk.sql("FROM versions"))
    desk("approve", 1, "--reason", "fine")

    webhook.status = 200
    assert desk.json("monitor")["alerts"] == []
    assert webhook.texts[0].startswith("premia: Version 1 is held")

    desk.deliver(BOOK, BOOK.periods[-1:])
    desk("ingest")
    raised = {(alert["check"], alert["topic"]) for alert in desk.json("monitor")["alerts"]}
    assert {("claim_count", "2024Q2"), ("claim_sizes", "2024Q2")} <= raised
    assert "of which new: 0" in desk("monitor").out
    assert len(webhook.texts) == 2
    assert "P00" not in webhook.texts[1]
    assert {alert["check"] for alert in desk.json("status")["alerts"]} == {c for c, _ in raised}


def test_late_missing_and_dirty_deliveries_alert(desk, monkeypatch):
    monkeypatch.setattr(clock, "now", lambda: datetime(2024, 5, 16))
    rows = [f"{year}Q{part},500" for year in range(2016, 2024) for part in range(1, 5)]
    rows[5] = "2017Q2,-1"
    desk.write("totals.csv", "period,claim_count", *rows)
    desk("run")
    assert {(alert["check"], alert["topic"]) for alert in desk.json("monitor")["alerts"]} == {
        ("late_delivery", "totals 2024Q1"),
        ("missing_period", "2017Q2"),
        ("quarantine_rate", "delivery 1"),
    }
