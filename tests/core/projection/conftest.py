"""Builds the projection's arrays from counts, from single claims, or from a simulated book."""

from dataclasses import replace
from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest

from premia.core.periods import Period
from premia.core.projection.experience import ClaimHistory, Experience, time_of
from premia.core.projection.projection import project
from premia.core.settings import ProjectionSettings

import realbook


class Build:
    simulate = staticmethod(cache(realbook.simulate))

    @staticmethod
    def periods(count, first="2019Q1"):
        return tuple(Period.parse(first).shifted(step) for step in range(count))

    def counts(self, claims, exposure=1000.0, first="2019Q1"):
        periods = self.periods(len(claims), first)
        ones, end = np.ones(len(periods)), periods[-1].number + 1.0
        return Experience(
            periods=periods,
            exposure=None if exposure is None else ones * exposure,
            volume=ones if exposure is None else ones * exposure,
            calendar=ones,
            claims=np.array(claims, dtype=float),
            sized_claims=0 * ones,
            bulk_cost=0 * ones,
            history=ClaimHistory.empty(end),
            end=end,
        )

    def amounts(self, by_period, first="2019Q1"):
        """Claims that are final from the start, without a triangle."""
        book = self.counts([len(amounts) for amounts in by_period], first=first)
        origin = np.repeat([p.number for p in book.periods], book.claims.astype(int))
        amount, claim = np.concatenate(by_period).astype(float), np.arange(origin.size)
        history = ClaimHistory(claim, origin, origin, amount, 0 * claim, np.r_[book.end], False)
        return replace(book, history=history)

    def extracts(self, book, dates=None, until=None):
        """A simulated book as extracts on these dates show it; by default, every quarter's end."""
        dates = pd.to_datetime(dates or pd.date_range("2019", book.valuation, freq="QE"))
        times = np.array([time_of(day.date() + timedelta(days=1), 3) for day in dates])
        end = times[-1] if until is None else time_of(until + timedelta(days=1), 3)
        periods = self.periods(int(np.ceil(end)) - 2019 * 4)
        rows = book.ledger.assign(extract=dates.searchsorted(book.ledger.transaction_date))
        rows = rows[rows.extract < len(dates)].drop_duplicates(["claim_id", "extract"], keep="last")
        rows = rows[rows.accident_date <= pd.Timestamp(until or dates[-1])]
        claim = pd.factorize(rows.claim_id)[0]
        origin = (rows.accident_date.dt.year * 4 + rows.accident_date.dt.quarter - 1).to_numpy(int)
        recorded = np.ceil(times).astype(int)[rows.extract] - 1
        amount = rows.amount.to_numpy()
        history = ClaimHistory(claim, origin, recorded, amount, 0 * claim, times, True)
        claims = np.bincount(
            origin[history.is_latest & (amount > 0)] - 2019 * 4, None, len(periods)
        )
        exposure = book.quarter_truth.exposure.to_numpy()[: len(periods)].copy()
        exposure[-1] *= end - periods[-1].number
        return replace(self.counts(claims, exposure), history=history, end=end)

    @staticmethod
    def project(book, *, limit=None, index=None, whole_book=None, lead_years=0, **settings):
        """For the twelve months after the last period."""
        last = book.periods[-1]
        start = last.shifted(1).start
        return project(
            book,
            ProjectionSettings(**settings),
            applies_from=date(start.year + lead_years, start.month, 1),
            valuation_date=last.last_day,
            limit=limit,
            index=index or {},
            whole_book=whole_book,
        )

    @staticmethod
    def ahead(projection):
        """The expected claims of each period priced."""
        return np.array([row.ultimate_count for row in projection.periods if row.is_future])

    @staticmethod
    def steps(projection):
        return {step.name: step.factor for step in projection.steps if step.factor != 1}


@pytest.fixture(scope="session")
def build():
    return Build()


@pytest.fixture(scope="session")
def motor(build):
    return build.simulate(seed=21, policies=60_000)
