"""Finds the public portfolios, which are too restricted in licence to keep in the repository."""

import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("PREMIA_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def portfolio(name):
    if not (DATA / name).is_dir():
        pytest.skip(f"the public portfolio {name} is absent; set PREMIA_TEST_DATA to its parent")
    return DATA / name
