"""Samples for the tests of the fits: drawn from the model, or read from the public portfolios."""

from functools import cache

import numpy as np
import pandas as pd

from premia.core.model.histories import Histories
from premia.core.model.params import JointParams
from premia.core.model.simulation import DEFAULT_PARAMS, draw_amounts, draw_intensities
from premia.core.tariff.factors import Values

from portfolios import portfolio

PAPER = JointParams(97.55820446, 30.14706672, 0.01978072, 0.5929959, 1.0, 2.0, 0.5)


def draw_book(units, params=DEFAULT_PARAMS, *, seed=0, exposure=None):
    rng = np.random.default_rng(seed)
    t = rng.uniform(0.5, 10, units) if exposure is None else np.full(units, float(exposure))
    streams = rng.poisson(np.array(draw_intensities(rng, params, units)) * t)
    owners = np.repeat(np.tile(np.arange(units), 2), streams.ravel())
    amounts = draw_amounts(rng, params, np.arange(owners.size) >= streams[0].sum())
    return Histories(streams.sum(axis=0), t, amounts, owners)


@cache
def french_book(name):
    """freMTPL or freMTPL2. Amounts without a policy are left out."""
    policies = pd.read_parquet(portfolio(name) / f"{name}freq.parquet")
    claims = pd.read_parquet(portfolio(name) / f"{name}sev.parquet")
    key = "PolicyID" if name == "freMTPL" else "IDpol"
    owners = pd.Index(policies[key].astype(int)).get_indexer(claims[key].astype(int))
    amounts, owners = claims.ClaimAmount[owners >= 0], owners[owners >= 0]
    counts = np.maximum(policies.ClaimNb, np.bincount(owners, minlength=len(policies)))
    return Histories(counts, policies.Exposure, amounts, owners)


def numerical_errors(loglik, estimates):
    """Standard errors from second differences of `loglik`, a function of the estimates."""
    names, at = list(estimates), np.array(list(estimates.values()))
    steps = np.diag(1e-3 * at)

    def value(shift):
        return loglik(dict(zip(names, at + shift, strict=True)))

    def bend(a, b):
        return (value(a + b) - value(a - b) - value(b - a) + value(-a - b)) / 4

    # Richardson's extrapolation, because the inverse magnifies the error of plain differences.
    hessian = np.array([[(16 * bend(a / 2, b / 2) - bend(a, b)) / 3 for b in steps] for a in steps])
    spreads = np.sqrt(np.linalg.inv(-hessian).diagonal())
    return dict(zip(names, spreads * steps.diagonal(), strict=True))


def risks_of(table):
    return {name: Values.of(table[name]) for name in table.column_names}


def frequencies(tariff, table):
    return tariff.frequency.of(risks_of(table), len(table))
