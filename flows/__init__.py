"""The jobs, as Prefect flows, and the pricing of new business. Only these names are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .runtime.startup import gc_paused

if TYPE_CHECKING:
    from .auditing import audit
    from .backtesting import backtest
    from .ingestion import ingest
    from .monitoring import monitor
    from .rating import quote, rate
    from .repricing import reprice

__all__ = ["audit", "backtest", "ingest", "monitor", "quote", "rate", "reprice"]

_MODULES = {
    "audit": "auditing",
    "backtest": "backtesting",
    "ingest": "ingestion",
    "monitor": "monitoring",
    "quote": "rating",
    "rate": "rating",
    "reprice": "repricing",
}


def __getattr__(name: str) -> Any:
    # Prefect takes seconds to import, and the command starts its server meanwhile.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with gc_paused():
        return getattr(import_module(f".{_MODULES[name]}", __name__), name)
