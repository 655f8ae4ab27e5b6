"""Tells people each thing once, by the webhook and Apprise's addresses, and calls the heartbeat.

Alerts come from the record of open problems, from the monitor's findings and from the history.
All wait in the record's outbox until every receiver has taken them.
"""

import ssl
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from html import escape
from pathlib import Path
from textwrap import wrap
from typing import Any

from pydantic import SecretStr

from ...core.errors import PremiaError, SettingsError
from ...core.progress import step
from ...core.settings import MonitorSettings
from ...core.text import printable
from ...sql.ledger import versions
from ...sql.storage import clock, problems
from ...sql.storage.problems import Notice, Problem, ProblemRecord
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace
from ..config import load_config
from ..secrets import logs_withheld, reveal

_MOST_CHARACTERS = 3_500  # of a message. Slack and Mattermost cut or refuse one of 4,000
_TIMEOUT_SECONDS = 10
_MOST_WAITING = 200  # messages in the outbox
_STILL_NEWS = timedelta(days=1)  # in a workspace where nothing was announced yet
_IN_FORCE = {
    "published": "Version {version} is published and in force",
    "rolled_back": "Version {version} is in force again, after a rollback by {actor}",
    "approved": "Version {version} is approved by {actor} and in force",
}


@dataclass(frozen=True)
class _Receiver:
    """The webhook, which takes only alerts, or one of Apprise's addresses, which takes news too."""

    setting: str
    address: SecretStr
    is_webhook: bool = False

    def lacks(self, notice: Notice) -> bool:
        return (notice.is_alert or not self.is_webhook) and self.setting not in notice.taken_by

    def send(self, batch: Sequence[Notice]) -> str | None:
        """Returns what went wrong, if anything."""
        texts = [printable(notice.message) for notice in batch]
        if self.is_webhook:
            return _attempt(self.setting, self.address, lambda to: _post(to, texts))
        return _attempt(
            self.setting, self.address, lambda to: _notify(to, texts, batch[0].is_alert)
        )


@step("Raise alerts", brief=True)
def raise_alerts(
    workspace: Workspace, monitor: MonitorSettings, findings: Sequence[Row] = ()
) -> list[Row]:
    """Stores, queues and returns the alerts that were not raised before. The caller is the writer.

    Held and published versions are read from the history, so that a run which died after writing
    its version has it told by the next.
    """
    with workspace.read() as warehouse:
        raised = warehouse.rows("monitoring/raised")
        found = [*(row for row in findings if row["alert"]), *history_alerts(warehouse)]
        _queue_news(workspace, warehouse)
    known = {(row["check_name"], row["topic"]) for row in raised}
    new = [
        {name: row[name] for name in ("check", "topic", "message")}
        for row in found
        if (row["check"], row["topic"]) not in known
    ]
    unsent = [row for row in raised if row["sent_at"] is None]
    rows = [
        {"check_name": row["check"], "topic": row["topic"], "message": row["message"]}
        for row in new
    ]
    to_send = unsent + rows if _receivers_of(monitor) else []
    if to_send:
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
    def message(held: Row) -> str:
        routine = " for approval. It passed every gate."
        why = routine if held["is_routine"] else f". {held['reason']}"
        cure = "Read its report, then `premia approve` or `premia reject` it."
        return f"Version {held['version']} is held{why} {cure}"

    return [
        {
            "check": "held_version",
            "topic": f"version {held['version']}",
            "message": message(held),
            "since": held["happened_at"],
        }
        for held in warehouse.rows("monitoring/held")
    ]


def announce_versions(workspace: Workspace, config: Path | None) -> list[str]:
    """Tells of a person's decision, and returns warnings. The next watch sends what is left."""
    with suppress(PremiaError):
        monitor = load_config(config or problems.read(workspace).settings_file).settings.monitor
        if _receivers_of(monitor):
            with workspace.read() as warehouse:
                _queue_news(workspace, warehouse)
            queue_problems(workspace)
            return send(workspace, monitor)
    return []


def _queue_news(workspace: Workspace, warehouse: Warehouse) -> None:
    """Queues a notice for each version that went into force since the last call."""
    head = warehouse.value("events/head")
    with problems.edit(workspace) as record:
        told = record.announced_event
        is_first = told is None or told > head  # or a backup was restored
        for event in warehouse.rows("monitoring/put_in_force", after=0 if is_first else told):
            if not is_first or clock.now() - event["valid_from"] < _STILL_NEWS:
                topic, message = f"event {event['event']}", _news_of(warehouse, event)
                record.queue(Notice(check="in_force", topic=topic, message=message, is_alert=False))
        record.announced_event = head
        # The version of a run that died, or of an earlier release, counts against the schedule too.
        job, priced = record.job("reprice"), warehouse.rows("monitoring/last_times")[0]["priced"]
        job.last_success = max(filter(None, [job.last_success, priced]), default=None)


def _news_of(warehouse: Warehouse, event: Row) -> str:
    news = _IN_FORCE[event["action"]].format(**event)
    summary = warehouse.rows("summaries/premia_summary", version=event["version"])[0]
    if summary["mean_premium"] is None:
        return f"{news}."
    return f"{news}: {summary['policies']:,} policies, mean premium {summary['mean_premium']:,.2f}."


def queue_problems(workspace: Workspace) -> list[Row]:
    """Queues and returns the open problems that have become alerts since the last call."""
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
    receivers = _receivers_of(monitor)
    with problems.edit(workspace) as record:  # its lock keeps two processes from both sending
        failed = [fault for receiver in receivers if (fault := _send(record.outbox, receiver))]
        if are_all:
            record.report("receivers", failed, tell_after=None)
            record.outbox = [n for n in record.outbox if _is_waiting(n, receivers, record)]
        record.outbox = record.outbox[-_MOST_WAITING:]
    return [fault.message for fault in failed]


def _receivers_of(monitor: MonitorSettings) -> list[_Receiver]:
    receivers = (
        [_Receiver("monitor.webhook", monitor.webhook, is_webhook=True)] if monitor.webhook else []
    )
    for place, address in enumerate(monitor.notify, 1):
        receivers.append(_Receiver(f"monitor.notify[{place}]", address))
    return receivers


def _send(outbox: Sequence[Notice], receiver: _Receiver) -> Problem | None:
    for batch in _batches([notice for notice in outbox if receiver.lacks(notice)]):
        if fault := receiver.send(batch):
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
            if batch and sum(len(n.message) for n in [*batch, notice]) > _MOST_CHARACTERS:
                yield batch
                batch = []
            batch.append(notice)
        if batch:
            yield batch


def _is_waiting(notice: Notice, receivers: Sequence[_Receiver], record: ProblemRecord) -> bool:
    """Whether it stays in the outbox. With no receiver yet, a problem stays while it is open."""
    if receivers:
        return any(receiver.lacks(notice) for receiver in receivers)
    return any(problem.key == (notice.check, notice.topic) for problem in record.problems)


def send_heartbeat(workspace: Workspace, monitor: MonitorSettings) -> list[str]:
    """Calls the heartbeat after a watch, unless an alert is open or a message cannot be sent."""
    record, failed = problems.read(workspace), []
    if record.outbox or any(problem.is_alert for problem in record.problems):
        return []
    get = partial(_request, "GET")
    if monitor.heartbeat and (fault := _attempt("monitor.heartbeat", monitor.heartbeat, get)):
        message = f"monitor.heartbeat could not be called ({fault}). Check its address."
        failed = [Problem(check="unsent", topic="monitor.heartbeat", message=message)]
    problems.report(workspace, "heartbeat", failed, tell_after=None)
    return [problem.message for problem in failed]


def with_addresses_revealed(monitor: MonitorSettings) -> MonitorSettings:
    """The settings with the secrets looked up, as no block can be read once Prefect has failed."""

    def revealed(address: SecretStr) -> SecretStr:
        with suppress(PremiaError):  # sending will meet the same fault, and report it
            return SecretStr(reveal(address, "monitor"))
        return address

    webhook, notify = monitor.webhook and revealed(monitor.webhook), map(revealed, monitor.notify)
    return monitor.model_copy(update={"webhook": webhook, "notify": tuple(notify)})


def _attempt(setting: str, address: SecretStr, call: Callable[[str], str | None]) -> str | None:
    """Calls the secret address. Returns what went wrong, if anything, without the address."""
    try:
        value = reveal(address, setting)
        with logs_withheld(), _system_certificates():
            return call(value)
    except SettingsError as fault:
        return str(fault).rstrip(".")
    except Exception as fault:  # whatever a receiver or its plugin does, the job goes on
        return "its certificate is not trusted" if _is_untrusted(fault) else type(fault).__name__


def _is_untrusted(fault: BaseException | None) -> bool:
    if fault is None or isinstance(fault, ssl.SSLCertVerificationError):
        return fault is not None
    return _is_untrusted(fault.__cause__ or fault.__context__)


@contextmanager
def _system_certificates() -> Generator[None]:
    """Trusts the system's store of certificates, which alone has a company's own authority."""
    import truststore

    if ssl.SSLContext is truststore.SSLContext:  # the program that calls premia has seen to it
        yield
        return
    truststore.inject_into_ssl()
    try:
        yield
    finally:
        truststore.extract_from_ssl()


def _post(address: str, messages: Sequence[str]) -> str | None:
    # Slack reads <…> as links and mentions, and a file's name may hold them.
    text = "\n".join(f"premia: {escape(message, quote=False)}" for message in messages)
    parts = [text] if len(text) <= _MOST_CHARACTERS else _split(text)
    faults = (_request("POST", address, json={"text": part}) for part in parts)
    return next(filter(None, faults), None)


def _split(text: str) -> list[str]:
    return wrap(text, _MOST_CHARACTERS, replace_whitespace=False, break_on_hyphens=False)


def _request(method: str, address: str, **body: Any) -> str | None:
    import httpx

    response = httpx.request(
        method, address, timeout=_TIMEOUT_SECONDS, follow_redirects=True, **body
    )
    if response.request.method != method:  # a 301 or 302 turns a POST into a GET without its text
        return f"HTTP {response.history[0].status_code}, it has moved"
    return None if response.is_success else f"HTTP {response.status_code}"


def _notify(address: str, messages: Sequence[str], are_alerts: bool) -> str | None:
    from apprise import Apprise, NotifyFormat, NotifyType, OverflowMode

    service = Apprise.instantiate(address)
    if not service:
        return "it is not an address that Apprise knows"
    if "overflow=" not in address:
        service.overflow_mode = OverflowMode.SPLIT  # at each service's own limit
    if "redirect=" not in address:
        service.redirects = False  # or a POST that was turned into a GET would count as sent
    sent = Apprise(service).notify(
        "\n".join(messages),
        title="premia needs attention" if are_alerts else "premia",
        notify_type=NotifyType.WARNING if are_alerts else NotifyType.INFO,
        body_format=NotifyFormat.TEXT,
    )
    return None if sent else f"{service.service_name} refused, or could not be reached"
