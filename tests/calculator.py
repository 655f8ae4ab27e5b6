"""Works out the figures of an explanation, as a reader with a calculator would."""

import re
from math import exp, prod

from pytest import approx

PRODUCT = re.compile(r"Π\[0≤j<(\d+)\] (\([^()]*\)/\((?:[^()]|\([^()]*\))*\))")


def assert_calculable(steps):
    signs = str.maketrans({"×": "*", "−": "-", "^": "**"})
    sums = [step for step in steps if step["figures"]]
    assert len(sums) >= 4
    for step in sums:
        typed = PRODUCT.sub(r"prod(\2 for j in range(\1))", step["figures"]).translate(signs)
        assert eval(typed, {"exp": exp, "prod": prod}) == approx(step["value"], rel=1e-4), step
