import numpy as np
import pytest

from premia.core.errors import DataError
from premia.core.studies.backtest import UnitTotals, buhlmann_straub

UNITS = np.array([0, 0, 0, 0, 1, 1, 1, 2, 2, 3, 3, 3, 3, 4])
CLAIMS = np.array([0.0, 1, 0, 0, 3, 2, 5, 1, 0, 7, 4, 6, 9, 2])
EXPOSURE = np.array([1, 1, 1, 0.5, 2, 2, 2.5, 0.75, 1, 3, 3, 3, 4, 0.25])

# actuar 3.3.2, with n and t these rows as matrices of unit by period, padded with NA:
# fit <- cm(~id, data.frame(id = 1:5, n / t, t), ratios = 2:5, weights = 6:9)
# predict(fit); fit$means[[1]]
ACTUAR = [0.45047531990962, 1.55294698514917, 0.81082914871809, 1.9924464523391, 4.03370434472701]
COLLECTIVE = 1.7680804501686


def credible(*rows):
    return buhlmann_straub(UnitTotals.of(*rows))


def test_agrees_with_actuar():
    assert credible(UNITS, CLAIMS, EXPOSURE, 5) == pytest.approx(ACTUAR, rel=1e-12)


def test_units_without_rows_or_exposure_get_the_collective_mean():
    frequency = credible(np.r_[UNITS, 5], np.r_[CLAIMS, 1], np.r_[EXPOSURE, 0], 7)
    assert frequency == pytest.approx([*ACTUAR, COLLECTIVE, COLLECTIVE], rel=1e-12)


def test_one_period_takes_the_poisson_variance():
    # Mean 2 and sample variance 8 leave 6 between units: a credibility of 6/8.
    frequency = credible(np.arange(2), np.array([0.0, 4]), np.ones(2), 2)
    assert frequency == pytest.approx([0.5, 3.5])


@pytest.mark.parametrize(
    ("units", "claims", "mean"),
    [([0, 0, 1, 1], [0, 4, 1, 4], 2.25), ([0, 0, 1, 1], [0, 0, 0, 0], 0), ([0, 0], [1, 2], 1.5)],
    ids=["negative between-variance", "no claims", "one unit"],
)
def test_no_credibility_without_evidence_that_units_differ(units, claims, mean):
    frequency = credible(np.array(units), np.array(claims, float), np.ones(len(units)), 2)
    assert frequency == pytest.approx([mean, mean])


def test_refuses_a_book_without_exposure():
    with pytest.raises(DataError, match="exposure"):
        credible(np.arange(2), np.ones(2), np.zeros(2), 2)
