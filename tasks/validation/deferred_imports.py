"""Lets a library be imported without the large modules that it imports but seldom uses."""

import sys
from collections.abc import Generator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any


class _Deferred(ModuleType):
    """Imports the real module when it is first used. importlib's LazyLoader would not do, since
    an `import` statement counts as a use of it.
    """

    def __getattr__(self, name: str) -> Any:
        if name == "__file__":  # `inspect` asks it of every module
            raise AttributeError(name)
        _withdraw(self)
        return getattr(import_module(self.__name__), name)


@contextmanager
def deferred(*names: str) -> Generator[None]:
    """Only what imports these modules within the block gets a stand-in for them."""
    stand_ins = {name: _Deferred(name) for name in names if name not in sys.modules}
    sys.modules.update(stand_ins)
    try:
        yield
    finally:
        for stand_in in stand_ins.values():
            _withdraw(stand_in)


def _withdraw(stand_in: _Deferred) -> None:
    if sys.modules.get(stand_in.__name__) is stand_in:
        del sys.modules[stand_in.__name__]
