"""Raises each alert once, and passes it to the webhook if there is one."""

from collections.abc import Sequence
from html import escape

import httpx

from ..sql.storage import clock
from ..sql.storage.warehouse import Row
from ..sql.storage.workspace import Workspace

_TIMEOUT_SECONDS = 10


def held_alert(version: int, reasons: Sequence[str]) -> Row:
    message = " ".join([f"Version {version} is held.", *reasons])
    return {
        "check": "held_version",
        "topic": f"version {version}",
        "alert": True,
        "message": message,
    }


def raise_alerts(workspace: Workspace, findings: Sequence[Row]) -> list[Row]:
    """Those that were not raised before."""
    with workspace.write() as warehouse:
        known = {(row["check_name"], row["topic"]) for row in warehouse.rows("monitoring/raised")}
        new = [
            {name: finding[name] for name in ("check", "topic", "message")}
            for finding in findings
            if finding["alert"] and (finding["check"], finding["topic"]) not in known
        ]
        rows = [
            {
                "check_name": alert["check"],
                "topic": alert["topic"],
                "message": alert["message"],
                "raised_at": clock.now(),
            }
            for alert in new
        ]
        warehouse.append("alerts", rows)
    return new


def send_alerts(workspace: Workspace, webhook: str | None) -> list[str]:
    """A failure is only a warning, and the next run tries again."""
    if webhook is None:
        return []
    with workspace.read() as warehouse:
        unsent = [row for row in warehouse.rows("monitoring/raised") if row["sent_at"] is None]
    if not unsent:
        return []
    if fault := post(webhook, [row["message"] for row in unsent]):
        return [f"monitor.webhook did not take the alerts ({fault}). The next run tries again."]
    with workspace.write() as warehouse:
        warehouse.run("monitoring/mark_sent", now=clock.now())
    return []


def post(webhook: str, messages: Sequence[str]) -> str | None:
    """What went wrong, without the address, which is a secret."""
    # Slack reads <…> as links and mentions, and a file's name may hold them.
    text = "\n".join(f"premia: {escape(message, quote=False)}" for message in messages)
    try:
        response = httpx.post(webhook, json={"text": text}, timeout=_TIMEOUT_SECONDS)
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as fault:
        return type(fault).__name__
    return None if response.is_success else f"HTTP {response.status_code}"
