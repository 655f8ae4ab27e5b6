import duckdb
import numpy as np
import pyarrow as pa
import pytest

from premia.sql.storage.warehouse import Warehouse
from premia.tasks.present import policy_figures
from premia.tasks.present.policy_figures import RELATIVITY_EDGES
from premia.tasks.present.view import QUANTILE_LEVELS


def bins_of(values):
    with duckdb.connect() as connection:
        connection.register(
            "premia", pa.table({"version": [1] * len(values), "relativity": values})
        )
        return Warehouse(connection).rows(
            "summaries/relativities", version=1, bins_in_one=policy_figures.BINS_IN_ONE
        )


@pytest.mark.parametrize(
    ("policies", "spread", "error"), [(1, 1, 0), (40, 1, 1e-12), (50_000, 0.001, 1e-4)]
)
def test_quantiles_are_within_a_bin_of_numpys(policies, spread, error):
    values = np.random.default_rng(policies).lognormal(0, spread, policies)
    found = policy_figures.quantiles(bins_of(values), QUANTILE_LEVELS)
    assert found == pytest.approx(np.quantile(values, QUANTILE_LEVELS), abs=error, rel=0)
    assert (found[0], found[-1]) == (values.min(), values.max())


def test_a_band_includes_its_upper_end():
    edges = np.array(RELATIVITY_EDGES)
    values = np.concatenate([edges, edges + 1e-9, np.random.default_rng(0).lognormal(0, 1, 999)])
    counts = np.bincount(np.searchsorted(edges, values))
    found = policy_figures.bands(bins_of(values), RELATIVITY_EDGES)
    assert [band["up_to"] for band in found] == [*edges, np.inf]
    assert [band["policies"] for band in found] == counts.tolist()
