"""The model: arrays in, frozen values out. Only the names in `exports.py` are public."""

from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .exports import *  # noqa: F403


def __getattr__(name: str) -> Any:
    # The exports need SciPy, which is slow to import, so commands that only read the warehouse
    # do without them. `from premia.core import settings` asks here too, before it finds the module.
    if name not in (module.name for module in iter_modules(__path__)):  # noqa: F405
        exports = import_module(".exports", __name__)
        public = sorted(export for export in vars(exports) if not export.startswith("_"))
        if name == "__all__":
            return public
        if name in public:
            return getattr(exports, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
