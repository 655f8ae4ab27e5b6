"""Tells people each thing once.

Alerts come from the record of open problems, from the monitor's findings and from the history.
All wait in the record's outbox until every receiver has taken them.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

from ..core.errors import PremiaError
from ..core.settings import MonitorSettings
from ..sql.ledger import versions
from ..sql.storage import clock, problems
from ..sql.storage.problems import Notice, Problem, Record
from ..sql.storage.warehouse import Row, Warehouse
from ..sql.storage.workspace import Workspace
from .files.config import load_config
from .receivers import MOST_CHARACTERS, Receiver, call_heartbeat, receivers_of

_MOST_WAITING = 200
_STILL_NEWS = timedelta(days=1)  # in a workspace where nothing was announced yet
_IN_FORCE = {
    "published": "Version {version} is published and in force",
    "rolled_back": "Version {version} is in force again, after a rollback by {actor}",
    "approved": "Version {version} is approved by {actor} and in force",
}


def history_alerts(warehouse: Warehouse) -> list[Row]:
    """What the history itself shows to need a person."""
    return _retracted_deliveries(warehouse) + _held_versions(warehouse)


def _retracted_deliveries(warehouse: Warehouse) -> list[Row]:
    version = versions.in_force(warehouse)
    return [
        {
            "check": "retracted_delivery",
            "topic": f"version {version} delivery {row['delivery']}",
            "message": (
                f"Version {version} is in force, but rests on delivery {row['delivery']} "
                f"({row['file']}), which was retracted. Price without it with `premia run`, or "
                "use `premia rollback`."
            ),
            "since": row["retracted_at"],
        }
        for row in warehouse.rows("events/retractions_under", version=version)
    ]


def _held_versions(warehouse: Warehouse) -> list[Row]:
    return [
        {
            "check": "held_version",
            "topic": f"version {held['version']}",
            "message": (
                f"Version {held['version']} is held. {held['reason']} Read its report, then "
                "`premia approve` or `premia reject` it."
            ),
            "since": held["happened_at"],
        }
        for held in warehouse.rows("monitoring/held")
    ]


def raise_alerts(
    workspace: Workspace, monitor: MonitorSettings, findings: Sequence[Row] = ()
) -> list[Row]:
    """The alerts that were not raised before. The caller is the writer.

    Held and published versions are read from the history, so that a run which died after writing
    its version has it told by the next.
    """
    with workspace.read() as warehouse:
        raised = warehouse.rows("monitoring/raised")
        found = [*(row for row in findings if row["alert"]), *history_alerts(warehouse)]
        _announce(workspace, warehouse)
    known = {(row["check_name"], row["topic"]) for row in raised}
    new = [
        {name: row[name] for name in ("check", "topic", "message")}
        for row in found
        if (row["check"], row["topic"]) not in known
    ]
    rows = [
        {"check_name": row["check"], "topic": row["topic"], "message": row["message"]}
        for row in new
    ]
    unsent = [row for row in raised if row["sent_at"] is None] + rows
    if to_send := unsent if receivers_of(monitor) else []:
        with problems.edit(workspace) as record:
            for row in to_send:
                record.queue(
                    Notice(check=row["check_name"], topic=row["topic"], message=row["message"])
                )
    if rows or to_send:
        with workspace.write() as warehouse:
            warehouse.append("alerts", [row | {"raised_at": clock.now()} for row in rows])
            if to_send:
                warehouse.run("monitoring/mark_sent", now=clock.now())
    return new


def announce_versions(workspace: Workspace, config: Path | None) -> list[str]:
    """After a person's decision. Returns warnings. What is not sent now, the next watch sends."""
    with suppress(PremiaError):
        monitor = load_config(config or problems.read(workspace).settings_file).settings.monitor
        if receivers_of(monitor):
            with workspace.read() as warehouse:
                _announce(workspace, warehouse)
            queue_problems(workspace)
            return send(workspace, monitor)
    return []


def _announce(workspace: Workspace, warehouse: Warehouse) -> None:
    head = warehouse.value("events/head")
    with problems.edit(workspace) as record:
        told = record.announced_event
        is_first = told is None or told > head  # or a backup was restored
        for event in warehouse.rows("monitoring/put_in_force", after=0 if is_first else told):
            if not is_first or clock.now() - event["valid_from"] < _STILL_NEWS:
                topic, message = f"event {event['event']}", _in_force(warehouse, event)
                record.queue(Notice(check="in_force", topic=topic, message=message, is_alert=False))
        record.announced_event = head
        # The version of a run that died, or of an earlier release, counts against the schedule too.
        job, priced = record.job("reprice"), warehouse.rows("monitoring/last_times")[0]["priced"]
        job.last_success = max(filter(None, [job.last_success, priced]), default=None)


def _in_force(warehouse: Warehouse, event: Row) -> str:
    news = _IN_FORCE[event["action"]].format(**event)
    summary = warehouse.rows("summaries/premia_summary", version=event["version"])[0]
    if summary["mean_premium"] is None:
        return f"{news}."
    return f"{news}: {summary['policies']:,} policies, mean premium {summary['mean_premium']:,.2f}."


def queue_problems(workspace: Workspace) -> list[Row]:
    """The open problems that have become alerts since the last call."""
    with problems.edit(workspace) as record:
        new = [problem for problem in record.problems if problem.is_alert and not problem.is_told]
        alerts = [problem.model_dump(include={"check", "topic", "message"}) for problem in new]
        for problem, alert in zip(new, alerts, strict=True):
            problem.is_told = True
            record.queue(Notice(**alert))
    return alerts


def send(workspace: Workspace, monitor: MonitorSettings, *, are_all: bool = True) -> list[str]:
    """Empties the outbox. A failure is only a warning, and the next run tries again.

    Unless these `are_all` of the receivers, the messages are kept for the others.
    """
    receivers = receivers_of(monitor)
    with problems.edit(workspace) as record:  # its lock keeps two processes from both sending
        failed = [fault for receiver in receivers if (fault := _send(record.outbox, receiver))]
        if are_all:
            record.report("receivers", failed, tell_after=None)
            record.outbox = [n for n in record.outbox if _is_waiting(n, receivers, record)]
        record.outbox = record.outbox[-_MOST_WAITING:]
    return [fault.message for fault in failed]


def _send(outbox: Sequence[Notice], receiver: Receiver) -> Problem | None:
    for batch in _batches([notice for notice in outbox if _is_owed(notice, receiver)]):
        if fault := receiver.send([notice.message for notice in batch], batch[0].is_alert):
            message = (
                f"{receiver.setting} did not take the messages ({fault}). Check its address. The "
                "next run tries again."
            )
            return Problem(check="unsent", topic=receiver.setting, message=message)
        for notice in batch:
            notice.taken_by.append(receiver.setting)
    return None


def _batches(notices: Sequence[Notice]) -> Iterator[list[Notice]]:
    """Alerts apart from news, and as many to a message as fit."""
    for are_alerts in (True, False):
        batch: list[Notice] = []
        for notice in (notice for notice in notices if notice.is_alert == are_alerts):
            if batch and sum(len(n.message) for n in [*batch, notice]) > MOST_CHARACTERS:
                yield batch
                batch = []
            batch.append(notice)
        if batch:
            yield batch


def _is_owed(notice: Notice, receiver: Receiver) -> bool:
    return (notice.is_alert or receiver.takes_news) and receiver.setting not in notice.taken_by


def _is_waiting(notice: Notice, receivers: Sequence[Receiver], record: Record) -> bool:
    """With no receiver yet, the first that is set up will hear of what is still wrong."""
    if receivers:
        return any(_is_owed(notice, receiver) for receiver in receivers)
    return any(problem.key == (notice.check, notice.topic) for problem in record.problems)


def send_heartbeat(workspace: Workspace, monitor: MonitorSettings) -> list[str]:
    """After a watch. The heartbeat stops while an alert is open, or a message cannot be sent."""
    record, failed = problems.read(workspace), []
    if record.outbox or any(problem.is_alert for problem in record.problems):
        return []
    if monitor.heartbeat and (fault := call_heartbeat(monitor.heartbeat)):
        message = f"monitor.heartbeat could not be called ({fault}). Check its address."
        failed = [Problem(check="unsent", topic="monitor.heartbeat", message=message)]
    problems.report(workspace, "heartbeat", failed, tell_after=None)
    return [problem.message for problem in failed]
