import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import chi2, chisquare, expon, kstest, lomax, nbinom

from premia.core.fitting.cells import CountCells, checked_counts
from premia.core.fitting.count_fit import fit_counts
from premia.core.fitting.size_fit import fit_sizes
from premia.core.goodness.bootstrap import replicate, with_p_values
from premia.core.goodness.count_tests import count_bootstrap, count_table
from premia.core.goodness.size_tests import point_masses, size_bootstrap
from premia.core.model.simulation import DEFAULT_PARAMS

from model_samples import PAPER, draw_book, french_book

pytestmark = pytest.mark.filterwarnings("error")

BOOK = draw_book(5_000, replace(DEFAULT_PARAMS, alpha2=12.0, p=0.9))


def units(n, t):
    return CountCells.of(*checked_counts(n, t))


def bootstrap_of_counts(n, t=None, streams=2):
    fits = fit_counts(n, t, streams=streams), fit_counts(n, t, streams=1)
    return count_bootstrap(units(n, t), *fits, 0)


def bootstrap_of_sizes(y, limit=None, nu=None, streams=2):
    fit = fit_sizes(y, nu, limit=limit, streams=streams)
    return size_bootstrap(y, limit, fit, fit_sizes(y, limit=limit, streams=1), 0)


def results(bootstrap, replicates=19):
    return {
        result.test: result
        for result in with_p_values(bootstrap, replicate(bootstrap, range(replicates)))
    }


def naive_cdf(params, counts, exposure):
    chance, n = params.beta / (params.beta + exposure), np.asarray(counts)[:, None]
    both = params.alpha1 + params.alpha2
    cdf = params.p * nbinom.cdf(n, params.alpha1, chance)
    return (cdf + (1 - params.p) * nbinom.cdf(n, both, chance)).mean(axis=1)


def size_cdf(params):
    laws = expon(scale=1 / params.mu), lomax(params.delta, scale=params.sigma)
    return lambda y: params.nu * laws[0].cdf(y) + (1 - params.nu) * laws[1].cdf(y)


def test_count_table_sums_over_each_units_exposure():
    n, t = BOOK.counts, BOOK.exposure
    params = fit_counts(n, t).params
    table = count_table(params, units(n, t))
    assert (table.low[0], table.high[-1]) == (0, np.inf) and table.expected.min() >= 5
    assert table.observed.tolist() == np.histogram(n, [*table.low, np.inf])[0].tolist()
    for law, cells in (
        (params, table),
        (PAPER.counts, count_table(PAPER.counts, units(n, t / 4e4), table)),
    ):
        scaled = t if law is params else t / 4e4
        expected = n.size * np.diff(naive_cdf(law, table.high[:-1], scaled), prepend=0, append=1)
        assert cells.expected == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_count_statistics_agree_with_naive_ones():
    n, t = BOOK.counts, BOOK.exposure
    fit, found = fit_counts(n, t), results(bootstrap_of_counts(n, t), 0)
    table, every = count_table(fit.params, units(n, t)), np.arange(n.max() + 1)
    assert found["chi_square"].statistic == pytest.approx(
        chisquare(table.observed, table.expected)[0]
    )
    gaps = (n <= every[:, None]).mean(axis=1) - naive_cdf(fit.params, every, t)
    assert found["kolmogorov_smirnov"].statistic == pytest.approx(np.abs(gaps).max(), rel=1e-8)
    assert found["chi_square"].p_value is None


def test_size_statistics_agree_with_naive_ones():
    y = np.sort(BOOK.amounts.round() + 1)
    cdf, found = size_cdf(fit_sizes(y).params), results(bootstrap_of_sizes(y), 0)
    assert found["kolmogorov_smirnov"].statistic == pytest.approx(kstest(y, cdf).statistic)
    u, outliers = cdf(y), 2 * np.arange(y.size) + 1
    expected = -y.size - np.mean(outliers * (np.log(u) + np.log1p(-u[::-1])))
    assert found["anderson_darling"].statistic == pytest.approx(expected, rel=1e-7)


def test_anderson_darling_stops_at_the_limit():
    y, limit = BOOK.amounts[:30], 1_500
    cdf = size_cdf(fit_sizes(y, limit=limit).params)
    u = cdf(y[y < limit])
    area, _ = quad(
        lambda v: ((u <= v).sum() / 30 - v) ** 2 / (v * (1 - v)), 0, cdf(limit), points=u, limit=99
    )
    found = results(bootstrap_of_sizes(y, limit), 0)
    assert found["anderson_darling"].statistic == pytest.approx(30 * area, rel=1e-7)


@pytest.mark.parametrize(
    "make",
    [
        lambda: bootstrap_of_counts(BOOK.counts, BOOK.exposure),
        lambda: bootstrap_of_counts(
            draw_book(60, replace(PAPER, alpha2=90.0), exposure=0.1).counts
        ),
        lambda: bootstrap_of_sizes(BOOK.amounts, 20_000),
        lambda: bootstrap_of_sizes(BOOK.amounts, nu=0.6),
    ],
)
def test_a_true_model_passes_in_any_chunks(make):
    bootstrap = make()
    stored = pickle.dumps(bootstrap)
    assert len(stored) < 20_000
    rows = replicate(bootstrap, range(19))
    chunks = [replicate(pickle.loads(stored), part) for part in (range(1), range(1, 7))]
    np.testing.assert_array_equal(np.concatenate(chunks), rows[:7])
    assert (replicate(replace(bootstrap, seed=1), range(1)) != rows[0]).any()
    *misfits, ratio = with_p_values(bootstrap, rows)
    assert max(result.p_value for result in misfits) > 0.05
    assert (ratio.test, ratio.p_value) == ("likelihood_ratio", 0.05)


def test_replicates_follow_the_classical_law_where_it_holds():
    bootstrap = bootstrap_of_sizes(np.random.default_rng(0).exponential(size=20_000), streams=1)
    chi_squares, _, anderson_darlings, _ = replicate(bootstrap, range(400)).T
    assert kstest(chi_squares, chi2(bootstrap.cuts.size - 1).cdf).pvalue > 0.01
    # Stephens (1974): the 5% point for an exponential with its scale estimated is about 1.33.
    assert 0.02 < np.mean(anderson_darlings > 1.33) < 0.08


def test_wrong_laws_are_rejected():
    rng = np.random.default_rng(0)
    counts = results(bootstrap_of_counts(rng.binomial(4, 0.5, 2_000)))
    sizes = results(bootstrap_of_sizes(rng.lognormal(7, 0.8, 2_000)))
    for found in (counts, sizes):
        assert all(r.p_value == 0.05 for r in found.values() if r.test != "likelihood_ratio")
    assert counts["likelihood_ratio"].p_value == 1


@pytest.mark.parametrize(
    "make",
    [
        lambda: bootstrap_of_counts([3]),
        lambda: bootstrap_of_counts([1] + [0] * 99),
        lambda: bootstrap_of_counts([1, 1, 1, 2] * 20),
        lambda: bootstrap_of_counts([0, 1, 0, 5_000], [1, 1, 0, 0.1]),
        lambda: bootstrap_of_counts([0, 1, 4] * 9, streams=1),
        lambda: bootstrap_of_sizes([700.0]),
        lambda: bootstrap_of_sizes([700.0] * 50),
        lambda: bootstrap_of_sizes([700.0] * 50, 100),
        lambda: bootstrap_of_sizes([1.0, 2.0, 700.0, 900.0], 100),
        lambda: bootstrap_of_sizes([0.01, 5.0, 1e12]),
        lambda: bootstrap_of_sizes(BOOK.amounts, nu=0.0),
        lambda: bootstrap_of_sizes(BOOK.amounts, nu=1.0),
    ],
)
def test_degenerate_fits_give_figures_or_a_note(make):
    for result in results(make(), 9).values():
        if result.p_value is None:
            assert result.note
        else:
            assert np.isfinite(result.statistic) and 0 < result.p_value <= 1


def test_atoms():
    y = BOOK.amounts
    assert (
        point_masses(y)
        == point_masses(y.round(-2))
        == point_masses(y[:5])
        == point_masses([])
        == []
    )
    assert point_masses([*y[:700], *[1204.0] * 200, *[602.0] * 100]) == [
        (1204.0, 0.2),
        (602.0, 0.1),
    ]
    assert point_masses([700.0] * 50) == [(700.0, 1.0)]


def test_atoms_of_fremtpl2():
    values, shares = zip(*point_masses(french_book("freMTPL2").amounts)[:4], strict=True)
    assert values == (1204, 1128.12, 1172, 1128)
    assert sum(shares) == pytest.approx(0.40, abs=0.01)
