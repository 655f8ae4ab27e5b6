"""The public portfolios load with their own settings, and lose no row."""

import tomllib
from collections import Counter

import pytest

from premia.core.periods import Period
from premia.core.settings import Settings
from premia.tasks.load.formats.opening import detect_kind

from portfolios import portfolio

pytestmark = pytest.mark.slow


def load(stage, name, kind):
    given = tomllib.loads((portfolio(name) / "premia.toml").read_text())
    path = portfolio(name) / given[kind]["files"][0]
    if name == "pg16":  # its policies are fleets
        given["exposures"]["overlaps"] = "add"
    assert detect_kind(path, Settings.model_validate(given)) == kind
    return stage(path, kind, sections=given)


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("freMTPL", {"exposures": 413_169, "claims": 16_181}),
        ("freMTPL2", {"exposures": 678_013, "claims": 26_639}),
        ("fremotor1", {"exposures": 64_234, "claims": 4_202}),
        ("fremotor2", {"exposures": 366_354}),
        ("pg16", {"exposures": 87_228, "claims": 4_568}),
        ("lgpif", {"exposures": 5_639, "claims": 6_258}),
        ("seatbelts", {"totals": 64}),
        ("ausautoBI", {"claims": 22_036}),
        ("anu", {"claims": 318}),
    ],
)
def test_every_row_is_kept(stage, name, rows):
    for kind, count in rows.items():
        outcome = load(stage, name, kind)
        assert (len(outcome.rows), outcome.broken, outcome.warnings) == (count, [], "")


def test_fremotor1_by_quarter(stage):
    outcome = load(stage, "fremotor1", "claims")
    paid = zip(outcome["first_day"], outcome["amount"], strict=True)
    quarters = Counter(Period.containing(day) for day, amount in paid if amount > 0)
    assert [quarters[q] for q in sorted(quarters)] == [533, 583, 483, 475, 461, 476, 507, 508]
