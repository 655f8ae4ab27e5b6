"""Sends text to the webhook and to Apprise's addresses, and calls the heartbeat.

Each function says what went wrong, or returns None. None of them shows an address, a secret.
"""

import ssl
from collections.abc import Callable, Generator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from html import escape
from textwrap import wrap
from typing import Any

from pydantic import SecretStr

from ..core.errors import PremiaError, SettingsError
from ..core.settings import MonitorSettings
from ..core.text import printable
from .secrets import logs_withheld, reveal

MOST_CHARACTERS = 3_500  # of a message. Slack and Mattermost cut or refuse one of 4,000

_TIMEOUT_SECONDS = 10


@dataclass(frozen=True)
class Receiver:
    setting: str
    address: SecretStr
    takes_news: bool  # as well as alerts
    deliver: Callable[[str, Sequence[str], bool], str | None]

    def send(self, messages: Sequence[str], are_alerts: bool) -> str | None:
        texts = [printable(message) for message in messages]
        return _attempt(self.setting, self.address, lambda to: self.deliver(to, texts, are_alerts))


def receivers_of(monitor: MonitorSettings) -> list[Receiver]:
    hooks = [Receiver("monitor.webhook", monitor.webhook, False, _post)] if monitor.webhook else []
    return hooks + [
        Receiver(f"monitor.notify[{place}]", address, True, _notify)
        for place, address in enumerate(monitor.notify, 1)
    ]


def with_addresses_revealed(monitor: MonitorSettings) -> MonitorSettings:
    """A Prefect Secret cannot be read at the moment when Prefect is what has failed."""

    def revealed(address: SecretStr) -> SecretStr:
        with suppress(PremiaError):  # sending will meet the same fault, and report it
            return SecretStr(reveal(address, "monitor"))
        return address

    webhook, notify = monitor.webhook and revealed(monitor.webhook), map(revealed, monitor.notify)
    return monitor.model_copy(update={"webhook": webhook, "notify": tuple(notify)})


def call_heartbeat(address: SecretStr) -> str | None:
    return _attempt("monitor.heartbeat", address, partial(_request, "GET"))


def _attempt(setting: str, address: SecretStr, call: Callable[[str], str | None]) -> str | None:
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
    """A company's own authority is in the system's store, and in no library's bundle."""
    import truststore

    if ssl.SSLContext is truststore.SSLContext:  # the program that calls premia has seen to it
        yield
        return
    truststore.inject_into_ssl()
    try:
        yield
    finally:
        truststore.extract_from_ssl()


def _post(address: str, messages: Sequence[str], are_alerts: bool) -> str | None:
    # Slack reads <…> as links and mentions, and a file's name may hold them.
    text = "\n".join(f"premia: {escape(message, quote=False)}" for message in messages)
    parts = [text] if len(text) <= MOST_CHARACTERS else _split(text)
    faults = (_request("POST", address, json={"text": part}) for part in parts)
    return next(filter(None, faults), None)


def _split(text: str) -> list[str]:
    return wrap(text, MOST_CHARACTERS, replace_whitespace=False, break_on_hyphens=False)


def _request(method: str, address: str, **body: Any) -> str | None:
    import httpx

    response = httpx.request(method, address, timeout=_TIMEOUT_SECONDS, **body)
    return None if response.is_success else f"HTTP {response.status_code}"


def _notify(address: str, messages: Sequence[str], are_alerts: bool) -> str | None:
    from apprise import Apprise, NotifyFormat, NotifyType, OverflowMode

    service = Apprise.instantiate(address)
    if not service:
        return "it is not an address that Apprise knows"
    if "overflow=" not in address:
        service.overflow_mode = OverflowMode.SPLIT  # at each service's own limit
    sent = Apprise(service).notify(
        "\n".join(messages),
        title="premia needs attention" if are_alerts else "premia",
        notify_type=NotifyType.WARNING if are_alerts else NotifyType.INFO,
        body_format=NotifyFormat.TEXT,
    )
    return None if sent else f"{service.service_name} refused, or could not be reached"
