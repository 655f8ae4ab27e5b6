import numpy as np
import pandas as pd
import pytest

from premia.core.errors import DataError
from premia.core.projection.chain_ladder import chain_ladder

import textbook

nan = np.nan
# Taylor and Ashe (1983), with the results in Mack (1993), ASTIN Bulletin 23(2).
TAYLOR_ASHE = [
    [357848, 1124788, 1735330, 2218270, 2745596, 3319994, 3466336, 3606286, 3833515, 3901463],
    [352118, 1236139, 2170033, 3353322, 3799067, 4120063, 4647867, 4914039, 5339085],
    [290507, 1292306, 2218525, 3235179, 3985995, 4132918, 4628910, 4909315],
    [310608, 1418858, 2195047, 3757447, 4029929, 4381982, 4588268],
    [443160, 1136350, 2128333, 2897821, 3402672, 3873311],
    [396132, 1333217, 2180715, 2985752, 3691712],
    [440832, 1288463, 2419861, 3483130],
    [359480, 1421128, 2864498],
    [376686, 1363294],
    [344014],
]


def test_taylor_and_ashe():
    result = chain_ladder([row + [nan] * (10 - len(row)) for row in TAYLOR_ASHE])
    assert result.reserve == pytest.approx(18_680_856, abs=1)
    assert result.std_error == pytest.approx(2_447_095, abs=1)
    assert result.factors[[0, -1]] == pytest.approx([3.4906, 1.0177], abs=1e-4)
    assert result.ultimate[0] == 3_901_463


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("measure", ["count", "cost", "basic"])
def test_agrees_with_chainladder_python(motor, measure):
    import chainladder

    cells = textbook.triangles(motor)[measure]
    origin, age = np.nonzero(~np.isnan(cells))
    ends = pd.date_range("2019", periods=len(cells), freq="QE")
    rows = pd.DataFrame({"origin": ends[origin], "at": ends[origin + age], "x": cells[origin, age]})
    triangle = chainladder.Triangle(rows, "origin", "at", "x", cumulative=True)
    links = chainladder.Development(sigma_interpolation="mack").fit_transform(triangle)
    oracle, ours = chainladder.MackChainladder().fit(links), chain_ladder(cells)
    assert ours.ultimate == pytest.approx(oracle.ultimate_.values.ravel(), rel=1e-9)
    assert ours.std_error == pytest.approx(oracle.total_mack_std_err_.values.item(), rel=1e-6)


def test_a_triangle_without_its_early_diagonals_uses_the_links_seen():
    result = chain_ladder([[nan, 200, 220], [100, 150, nan], [80, nan, nan]])
    assert result.factors == pytest.approx([1.5, 1.1])
    assert result.ultimate == pytest.approx([220, 165, 132])
    assert np.isnan(result.std_error)


def test_an_origin_without_claims_stays_at_zero():
    result = chain_ladder([[10, 20, 22], [12, 22, 25], [0, 0, nan], [0, nan, nan]])
    assert result.ultimate == pytest.approx([22, 25, 0, 0])
    assert (result.reserve, result.std_error) == (0, 0)


@pytest.mark.parametrize(
    ("triangle", "cause"),
    [
        ([[1, 2], [1]], "not a table of numbers"),
        ([1, 2, 3], r"shape \(3,\)"),
        ([[1, -2], [1, nan]], "-2 in row 1, column 2"),
        ([[1, np.inf], [1, nan]], "inf in row 1, column 2"),
        ([[1, 2], [nan, nan]], "Row 2"),
        ([[0, 2], [1, nan]], "column 1 .* that link is unknown"),
    ],
)
def test_what_is_no_triangle_is_refused(triangle, cause):
    with pytest.raises(DataError, match=cause):
        chain_ladder(triangle)
