"""A realbook as the monitor would see it at each quarter's end, as arrays without a warehouse."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from premia.core.arrays import Floats, Ints
from premia.core.fitting.count_fit import fit_counts
from premia.core.fitting.size_fit import fit_sizes
from premia.core.model.series import Series
from premia.core.periods import Period
from premia.core.projection.experience import ClaimHistory
from premia.core.settings import ProjectionSettings
from premia.core.studies.newest_period import Evidence, evidence_so_far
from premia.core.studies.surveillance import Estimates

from realbook import LIMIT, Book

FIRST = Period.parse("2019Q1")


@dataclass(frozen=True)
class Extracts:
    history: ClaimHistory
    policy: Ints  # of each row of the history
    covered: Floats  # years, by policy and quarter

    @classmethod
    def of(cls, book: Book) -> Self:
        def quarter(days: pd.Series) -> pd.Series:
            return (days.dt.year * 4 + days.dt.quarter - 1).astype(np.int64)

        rows = book.ledger.assign(recorded=quarter(book.ledger.transaction_date))
        rows = rows.drop_duplicates(["claim_id", "recorded"], keep="last")
        history = ClaimHistory(
            claim=pd.factorize(rows.claim_id)[0],
            origin=quarter(rows.accident_date).to_numpy(),
            recorded=rows.recorded.to_numpy(),
            amount=rows.amount.to_numpy(),
            segment=np.zeros(len(rows), np.int64),
            valuations=FIRST.number + 1.0 + np.arange(len(book.quarter_truth)),
            restated=True,
        )
        owner, policies = pd.factorize(book.cover.policy_id)
        changes = np.zeros((len(policies), len(book.quarter_truth) + 4))
        changes[owner, quarter(book.cover.start_date) - FIRST.number] += 0.25
        changes[owner, quarter(book.cover.end_date) - FIRST.number + 1] -= 0.25
        return cls(history, policies.get_indexer(rows.policy_id), changes.cumsum(axis=1)[:, :-4])

    def until(self, period: Period) -> Self:
        known, quarters = self.history.recorded <= period.number, period.number - FIRST.number + 1
        history = replace(self.history.where(known), valuations=self.history.valuations[:quarters])
        return type(self)(history, self.policy[known], self.covered[:, :quarters])

    def with_more_claims(self, share: float, rng: np.random.Generator) -> Self:
        """Further claims in the newest quarter, drawn from its own."""
        history = self.history
        newest = np.flatnonzero(history.origin == history.origin.max())
        drawn = rng.choice(newest, rng.poisson(share * newest.size))
        rows = np.append(np.arange(history.claim.size), drawn)
        claim = np.append(history.claim, history.claim.max() + 1 + np.arange(drawn.size))
        more = replace(history.where(rows), claim=claim)
        return replace(self, history=more, policy=self.policy[rows])

    @property
    def standing(self) -> Ints:
        """The latest row of each claim that is not nil."""
        return np.flatnonzero(self.history.is_latest & (self.history.amount > 0))

    @property
    def series(self) -> Series:
        quarters = self.covered.shape[1]
        claims = np.bincount(self.history.origin[self.standing] - FIRST.number, minlength=quarters)
        return Series(tuple(map(FIRST.shifted, range(quarters))), claims, self.covered.sum(axis=0))

    def evidence(self) -> Evidence:
        return evidence_so_far(self.series, self.history, ProjectionSettings(), LIMIT)

    def estimates(self) -> Estimates:
        """Of the fits that would price: counts on calendar factors, and sizes, each by BIC."""
        series, amounts = self.series, self.history.amount[self.standing]
        calendar = series.claims / series.exposure * series.exposure.sum() / series.claims.sum()
        exposure = (self.covered @ calendar).round(9)
        claims = np.bincount(self.policy[self.standing], minlength=exposure.size)
        counts = (
            fit_counts(claims[exposure > 0], exposure[exposure > 0], streams=n) for n in (1, 2)
        )
        sizes = (fit_sizes(amounts, limit=LIMIT, streams=n) for n in (1, 2))
        chosen = (min(fits, key=lambda fit: fit.bic(amounts.size)) for fits in (counts, sizes))
        return {
            name: (estimate, fit.std_errors[name])
            for fit in chosen
            for name, estimate in fit.estimates.items()
        }
