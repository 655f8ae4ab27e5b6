"""A function for each command but `serve`, which returns what the command prints with --json.

`reprice` is `premia run`. It, `ingest`, `monitor`, `backtest` and `audit` are Prefect flows, and
`demo` runs some of them. The other functions start no Prefect. Only these names are public.

These arguments mean the same in every function:

workspace
    The folder that holds the warehouse; by default ./premia-workspace.
config
    The file of settings; by default ./premia.toml, if there is one.
version
    A version's number; by default, the version in force.
reason, by
    Why a decision is made, and by whom. Both are kept for good, so name no customer.

A path is a str or a Path, and a day is a date or text such as "2024-05-03".
"""

# ruff: noqa: F401
import operator
from datetime import date
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar, cast

from ..core.errors import SettingsError

Result = dict[str, Any]
Number = TypeVar("Number", bound=int | None)

if TYPE_CHECKING:
    from .auditing import audit
    from .backtesting import backtest
    from .deciding import approve, recover, reject, retract, rollback
    from .ingestion import ingest
    from .monitoring import monitor
    from .pricing import preview, quote, rate, ruin
    from .reading import (
        backup,
        diff,
        explain,
        export,
        history,
        report,
        reproduce,
        show,
        status,
        verify,
    )
    from .repricing import reprice
    from .starting import demo, init, paper, simulate

_JOBS = {
    "auditing": ["audit"],
    "backtesting": ["backtest"],
    "ingestion": ["ingest"],
    "monitoring": ["monitor"],
    "repricing": ["reprice"],
}
_MODULES = _JOBS | {
    "deciding": ["approve", "recover", "reject", "retract", "rollback"],
    "pricing": ["preview", "quote", "rate", "ruin"],
    "reading": [
        "backup",
        "diff",
        "explain",
        "export",
        "history",
        "report",
        "reproduce",
        "show",
        "status",
        "verify",
    ],
    "starting": ["demo", "init", "paper", "simulate"],
}
__all__ = sorted(name for names in _MODULES.values() for name in names)  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    """Imports a function when it is first used, since Prefect takes seconds to import."""
    module = next((module for module, names in _MODULES.items() if name in names), None)
    if module is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if module not in _JOBS:
        return getattr(import_module(f".{module}", __name__), name)
    from .runtime.startup import gc_paused

    with gc_paused():
        return getattr(import_module(f".{module}", __name__), name)


def __dir__() -> list[str]:
    return __all__


def day_of(option: str, given: date | str | None) -> date | None:
    """An argument that is a day, given as a date or as text."""
    try:
        return None if given is None else date.fromisoformat(str(given))
    except ValueError:
        raise SettingsError(f'{option} "{given}" is not a date. Write it as 2024-05-03.') from None


def number_of(version: Number) -> Number:
    """A version's number as Python's own int: a DataFrame gives NumPy's, which DuckDB refuses."""
    return version if version is None else cast(Number, operator.index(version))
