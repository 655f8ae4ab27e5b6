"""The one source of the time, so that tests can play years of history."""

from datetime import UTC, date, datetime


def now() -> datetime:
    """UTC without a zone, as the warehouse stores it."""
    return datetime.now(UTC).replace(tzinfo=None)


def today() -> date:
    return now().date()
