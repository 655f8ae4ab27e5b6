"""The public names of `premia.core`."""

import inspect
import re
import subprocess
import sys

import pytest

from premia import core

CALLABLES = [name for name in core.__all__ if not name.endswith("Error")]


def entries(documented, heading):
    """The names in one section of a numpydoc docstring that have a description below them."""
    section = inspect.getdoc(documented).partition(f"\n{heading}\n{'-' * len(heading)}\n")[2]
    lines = re.findall(r"^(\S.*)\n    \S", section.split("\n\n")[0], re.MULTILINE)
    return [name for line in lines for name in line.partition(" : ")[0].split(", ")]


@pytest.mark.parametrize("name", core.__all__)
def test_an_export_has_its_own_name_and_a_docstring(name):
    assert getattr(core, name).__name__ == name
    assert getattr(core, name).__doc__


@pytest.mark.parametrize("name", CALLABLES)
def test_an_export_documents_each_argument_and_its_result(name):
    export = getattr(core, name)
    assert entries(export, "Parameters") == list(inspect.signature(export).parameters)
    assert inspect.isclass(export) or entries(export, "Returns")


def test_other_names_are_missing():
    with pytest.raises(AttributeError, match=r"premia\.core.*fit_count"):
        _ = core.fit_count


def test_importing_a_module_of_core_does_not_load_scipy():
    program = "import sys; from premia.core import errors; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
