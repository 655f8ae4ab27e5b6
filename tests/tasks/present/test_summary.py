"""What the report's first page chooses to say."""

import numpy as np

from premia.tasks.present.html.summary import extremes, worst_misfit


def categories(claims, expected):
    return [{"factor": "area", "claims": n, "expected_claims": expected} for n in claims]


def test_chance_is_rarely_named_as_a_misfit_and_a_real_one_is():
    rng = np.random.default_rng(0)
    for count in (2, 40):
        named = [worst_misfit(categories(rng.poisson(400, count), 400)) for _ in range(400)]
        assert sum(map(bool, named)) <= 8
    assert worst_misfit(categories([410, 500, 390], 400))["claims"] == 500


def test_a_tiny_category_is_no_extreme_and_the_widest_factor_comes_first():
    def factor(name, *rows):
        return {"factor": name, "categories": [{"policies": n, "change": x} for n, x in rows]}

    narrow = factor("area", (500, 0.02), (499, 0.01), (1, 0.9))
    found = extremes([narrow, factor("age", (500, -0.1), (500, 0.1)), factor("use", (9, 0))], 4)
    assert [(f["factor"], f["lowest"]["change"], f["highest"]["change"]) for f in found] == [
        ("age", -0.1, 0.1),
        ("area", 0.01, 0.02),
    ]
