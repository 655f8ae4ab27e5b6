"""The chain of events: who did what, when and why."""

import getpass

from . import clock
from .digest import digest_of
from .seals import Subject, content_hash
from .warehouse import Row, Warehouse

FIRST_HASH = "0" * 64
_HASHED = (
    "event",
    "happened_at",
    "action",
    "subject",
    "number",
    "actor",
    "reason",
    "content_hash",
    "previous_hash",
)


def record(
    warehouse: Warehouse,
    action: str,
    subject: Subject,
    number: int,
    reason: str,
    actor: str | None = None,
) -> Row:
    head, now = warehouse.rows("ledger/head")[0], clock.now()
    event = {
        "event": head["event"] + 1,
        # A clock that is set back must not put two versions in force at once.
        "happened_at": max(now, warehouse.value("ledger/latest_time") or now),
        "action": action,
        "subject": subject,
        "number": number,
        "actor": actor or _login(),
        "reason": reason,
        "content_hash": content_hash(
            warehouse.rows("ledger/seals", subject=subject, number=number)
        ),
        "previous_hash": head["hash"],
    }
    event["hash"] = hash_of(event)
    warehouse.append("events", [event])
    warehouse.run("ledger/move_head", event=event["event"], hash=event["hash"])
    return event


def hash_of(event: Row) -> str:
    return digest_of([event[name] for name in _HASHED])


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"
