"""fremotor2's 2007, predicted from the years before, against an independent calculation."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from premia.core.fitting.count_fit import fit_counts
from premia.core.model.counts import expected_frequency
from premia.core.settings import ModelSettings
from premia.core.studies.backtest import UnitTotals, buhlmann_straub, poisson_deviance
from premia.core.tariff.frequency import FrequencyTariff

from model_samples import risks_of
from portfolios import portfolio

FACTORS = ["Usage", "VehType", "VehPower"]


@pytest.fixture(scope="module")
def cover():
    rows = pd.read_parquet(portfolio("fremotor2") / "fremotor2freq9907b.parquet")
    return rows.assign(unit=pd.factorize(rows.IDpol)[0], past=rows.Year != "2007")


def tariff_relativities(cover):
    tariff = FrequencyTariff(
        risks_of(pa.table(cover[FACTORS])), ModelSettings(tariff_penalty=4, interactions=())
    )
    return tariff.fit(*((cover[name] * cover.past).to_numpy() for name in ("NbClaim", "Expo")))


def deviances(cover, relativity):
    cover = cover.assign(t=cover.Expo * relativity)
    past, held_out, units = cover[cover.past], cover[~cover.past], cover.unit.max() + 1
    n, t = (np.bincount(past.unit, past[column], units) for column in ("NbClaim", "t"))
    fits = [fit_counts(n[t > 0], t[t > 0], streams=streams) for streams in (1, 2)]
    frequencies = [
        np.full(units, n.sum() / t.sum()),
        buhlmann_straub(
            UnitTotals.of(*(past[c].to_numpy() for c in ("unit", "NbClaim", "t")), units)
        ),
        *(expected_frequency(fit.params, n, t) for fit in fits),
    ]
    return [
        poisson_deviance(held_out.NbClaim, frequency[held_out.unit] * held_out.t).mean()
        for frequency in frequencies
    ]


def test_without_a_tariff(cover):
    flat, _, *streams = deviances(cover, 1.0)
    assert [flat, *streams] == pytest.approx([0.64322, 0.52784, 0.52765], abs=5e-6)


def test_with_a_tariff_two_streams_predict_best(cover):
    tariff, credibility, one, two = deviances(cover, tariff_relativities(cover))
    # These come from a GLM without the tariff's ridge penalty, which shows in the fifth decimal.
    assert [tariff, one, two] == pytest.approx([0.52787, 0.48630, 0.48542], abs=5e-5)
    assert two < one < credibility < tariff
