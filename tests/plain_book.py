"""A small book with a known cost, as tables to damage and deliver, and a run without Prefect."""

import numpy as np
import pandas as pd

from premia.core.fitting.count_fit import fit_counts
from premia.core.fitting.size_fit import fit_sizes
from premia.core.model.params import FitName
from premia.sql.ledger import decisions
from premia.tasks.executors import Runner
from premia.tasks.pipeline import price_version
from premia.tasks.publish.version import PricedVersion, version_tables, write_version

from books import Desk, settle
from quick_pricing import quickly

FREQUENCY, MEAN_CLAIM = 2.0, 1000.0  # so many claims that a few hundred policies are enough
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, so the amounts show no trend by chance


def plain_book(quarters=4, policies=400, seed=0, *, by_year=False):
    """Cover by quarter or year from 2022, and claims in the order of their dates."""
    rng, ids = np.random.default_rng(seed), [f"P{n:04d}" for n in range(policies)]
    periods = pd.period_range("2022Q1", periods=quarters, freq="Q")
    days = pd.date_range(periods[0].start_time, periods[-1].end_time)
    labels = periods.year.unique() if by_year else periods
    cover = pd.DataFrame(
        [(p, str(q)) for q in labels for p in ids], columns=["policy_id", "period"]
    )
    count = round(FREQUENCY * policies * quarters / 4)
    claims = pd.DataFrame(
        {
            "policy_id": rng.choice(ids, count),
            "claim_id": [f"C{n:05d}" for n in range(count)],
            "accident_date": days[np.arange(count) * len(days) // count],
            "amount": (MEAN_CLAIM * (0.5 + np.arange(count) * _GOLDEN % 1)).round(2),
        }
    )
    return cover, claims


def quarter_of(claims):
    return claims.accident_date.dt.to_period("Q").astype(str)


class Run(PricedVersion):
    @property
    def held(self):
        return {gate.gate: gate.reason for gate in self.verdict.gates if not gate.passed}

    @property
    def total(self):
        return self.prices.premia["premium"].sum()

    @property
    def mean(self):
        return self.prices.premia["premium"].mean()


class PricingDesk(Desk):
    def configure(self, **sections):
        model = "streams = 1\n" + sections.pop("model", "")
        super().configure(model=model, **sections)

    def send(self, name, table):
        return self.send_text(name, table.to_csv(index=False, lineterminator="\n"))

    def send_text(self, name, text):
        (self.inbox / f"{name}.csv").write_text(text, encoding="utf-8", newline="")
        return settle(self.inbox / f"{name}.csv")

    def run(self, valuation_date=None):
        """With one stream and no bootstrap, on which no gate of the records depends."""
        self.load()
        with quickly(_one_stream):
            return Run(**vars(price_version(self.book(valuation_date), self.settings, Runner())))

    def put_in_force(self, run):
        version = write_version(self.workspace, version_tables(run), run.reasons)
        if run.held:
            with self.workspace.write() as warehouse:
                decisions.record(warehouse, "approved", version, "checked", None)
        return version


def _one_stream(sample):
    fits = {}
    if sample.amounts.size:
        sizes = fit_sizes(sample.amounts, streams=1, limit=sample.limit)
        fits |= dict.fromkeys((FitName.SIZES, FitName.SIZES_ONE_STREAM), sizes)
    if sample.claims:
        policies, weights = sample.cells()
        counts = fit_counts(policies.counts, policies.exposure, weights, streams=1)
        fits |= dict.fromkeys((FitName.POLICY_COUNTS, FitName.POLICY_COUNTS_ONE_STREAM), counts)
    return fits
