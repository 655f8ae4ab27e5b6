import numpy as np
import pytest
from pytest import approx

from premia.core.errors import SettingsError
from premia.core.projection.price_index import Indexation

INDEX = {"2022": 80, "2023": 120, "2024": 150}


def indexed(indexation, *costs):
    """Each cost is an amount, and the years in whose January it begins and December it ends."""
    amount, first, last = map(np.array, zip(*costs, strict=True))
    return indexation.apply(amount.astype(float), first * 12, last * 12 + 11)


def test_an_amount_rises_from_the_mean_level_of_its_months():
    costs = (80, 2022, 2022), (100, 2022, 2023), (7, 2024, 2024), (0, 2019, 2019)
    assert indexed(Indexation(INDEX), *costs) == approx([150, 150, 7, 0])


def test_an_amount_without_a_level_is_refused_unless_gaps_are_allowed():
    costs = (80, 2022, 2022), (10, 2024, 2025)
    with pytest.raises(SettingsError, match="no level for 2025Q1"):
        indexed(Indexation(INDEX), *costs)
    assert indexed(Indexation(INDEX, allows_gaps=True), *costs) == approx([150, 10])
