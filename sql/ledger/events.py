"""The chain of events: who did what, when and why."""

import getpass
import json
import os
import socket
import sys
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import Literal

from ..storage import clock
from ..storage.warehouse import Row, Warehouse
from .digest import digest_of
from .seals import Subject, content_hash

_LOGIN_UID = Path("/proc/self/loginuid")  # Linux keeps it through sudo and su
_NEVER_LOGGED_IN = 2**32 - 1  # as under systemd, or in a container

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
# Later formats added these. They count only where set, so that earlier events keep their hashes.
_HASHED_IF_SET = ("login", "host", "applies_from", "took_effect_at", "details")


def login() -> str:
    """The account as the system knows it. No environment variable changes it."""
    if sys.platform == "win32":
        return os.getlogin()
    import pwd

    uid = _user_id()
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:  # a container's user may have no name
        return f"uid {uid}"


def _default_name() -> str:
    """The actor if none is named. It follows LOGNAME and USER, and so proves nothing."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


def _user_id() -> int:
    with suppress(OSError, ValueError):
        if (uid := int(_LOGIN_UID.read_text())) != _NEVER_LOGGED_IN:
            return uid
    return os.getuid()


def record(
    warehouse: Warehouse,
    action: str,
    subject: Subject | Literal["workspace"],
    number: int,
    reason: str,
    actor: str | None = None,
    *,
    applies_from: date | None = None,
    took_effect_at: datetime | None = None,
    details: Row | None = None,
) -> Row:
    """Adds an event to the chain, and returns it."""
    head, now = warehouse.rows("events/head")[0], clock.now()
    event = {
        "event": head["event"] + 1,
        # A clock that is set back must not put two versions in force at once.
        "happened_at": max(now, warehouse.value("events/latest_time") or now),
        "action": action,
        "subject": subject,
        "number": number,
        "actor": actor or _default_name(),
        "reason": reason,
        "content_hash": content_hash(
            warehouse.rows("seals/of_subject", subject=subject, number=number)
        ),
        "previous_hash": head["hash"],
        "login": login(),
        "host": socket.gethostname(),
        "applies_from": applies_from,
        "took_effect_at": took_effect_at,
        "details": None if details is None else json.dumps(details, sort_keys=True),
    }
    event["hash"] = hash_of(event)
    warehouse.append("events", [event])
    warehouse.run("events/move_head", event=event["event"], hash=event["hash"])
    return event


def hash_of(event: Row) -> str:
    """An event's hash. From format 2 it covers a hash of the reason, which a copy may withhold."""
    fields = {name: event[name] for name in _HASHED}
    later = {name: event[name] for name in _HASHED_IF_SET if event.get(name) is not None}
    if not later:
        return digest_of(list(fields.values()))
    reason = event["reason"]
    fields["reason"] = event.get("reason_hash") if reason is None else digest_of(reason)
    return digest_of([*fields.values(), later])
