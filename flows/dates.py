"""Days and moments as they are typed."""

from datetime import UTC, date, datetime, time

from ..core.errors import SettingsError


def day_of(option: str, given: date | str | None) -> date | None:
    try:
        return None if given is None else date.fromisoformat(str(given))
    except ValueError:
        raise SettingsError(f'{option} "{given}" is not a date. Write it as 2024-05-03.') from None


def moment_of(option: str, given: date | str | None) -> datetime | None:
    """In UTC. A day alone means its end."""
    if given is None:
        return None
    try:
        if len(str(given)) <= len("2024-05-03"):
            return datetime.combine(date.fromisoformat(str(given)), time.max)
        moment = datetime.fromisoformat(str(given))
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        raise SettingsError(
            f'{option} "{given}" is not a date. Write it as 2024-05-03, or 2024-05-03T14:30+02:00.'
        ) from None
