"""The chain of events: who did what, when and why."""

import getpass

from ..storage import clock
from ..storage.warehouse import Row, Warehouse
from .digest import digest_of
from .seals import Subject, content_hash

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
    head, now = warehouse.rows("events/head")[0], clock.now()
    event = {
        "event": head["event"] + 1,
        # A clock that is set back must not put two versions in force at once.
        "happened_at": max(now, warehouse.value("events/latest_time") or now),
        "action": action,
        "subject": subject,
        "number": number,
        "actor": actor or _login(),
        "reason": reason,
        "content_hash": content_hash(
            warehouse.rows("seals/of_subject", subject=subject, number=number)
        ),
        "previous_hash": head["hash"],
    }
    event["hash"] = hash_of(event)
    warehouse.append("events", [event])
    warehouse.run("events/move_head", event=event["event"], hash=event["hash"])
    return event


def hash_of(event: Row) -> str:
    return digest_of([event[name] for name in _HASHED])


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"
