"""The books of the fixtures. They are drawn here, so that none of premia's code goes into them."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

LENIENT = (
    "max_rate_change = 5\nmax_imbalance = 5\nmin_completeness = 0.1\nmax_quarantined = 0.5\n"
    "max_unpriced_cost = 0.5\nmax_trend = 5\n"
)


class Policies:
    """Both streams, with claims so frequent that a few hundred policies show them."""

    def __init__(self, count, seed):
        self.rng = np.random.default_rng(seed)
        self.historical = self.rng.gamma(3, 1 / 6, count)
        self.unforeseeable = self.rng.gamma(9, 1 / 6, count) * (self.rng.random(count) < 0.3)

    def claims(self, policy, first, days, relativity=1.0):
        """Each one's day and amount."""
        rng, years = self.rng, relativity * days / 365
        usual = rng.exponential(900, rng.poisson(self.historical[policy] * years))
        large = 12_000 * rng.pareto(2.5, rng.poisson(self.unforeseeable[policy] * years))
        for amount in (*usual, *large):
            yield first + timedelta(int(rng.integers(days))), round(amount) + 10


@dataclass(frozen=True)
class Claim:
    policy: int
    number: int
    accident: date
    states: list[tuple[date, int]]  # its incurred amount from each day on; the first is its report

    def __str__(self):
        return f"P{self.policy},car,C{self.number},{self.accident},{self.states[0][0]}"


class MotorBook:
    """Yearly spells from 2021 to 2023. Claims are reported late, develop, and may close at nil.

    The last quarter has six times the usual claims. A third of the claims close at `lump_sum`,
    if there is one, so that the tests of fit reject the sizes.
    """

    CLAIM = "policy_id,risk_id,claim_id,accident_date,report_date"
    COVER = "policy_id,risk_id,start_date,end_date,age,power,use,charged_premium"

    def __init__(self, count, seed, lump_sum=None):
        policies, drawn, self.lump_sum = Policies(count, seed), [], lump_sum
        self.cover, self.rng = [self.COVER], policies.rng
        for n in range(count):
            age, power, use = 20 + n % 5 * 10, 50 + n % 3 * 30, ("private", "trade")[n % 2]
            relativity = (1.8 if age == 20 else 0.8) * power / 80
            for year in (2021, 2022, 2023):
                spell = f"{year}-01-01,{year}-12-31"
                self.cover.append(f"P{n},car,{spell},{age},{power},{use},{4000 + 100 * (n % 7)}")
                drawn += [(n, *c) for c in policies.claims(n, date(year, 1, 1), 365, relativity)]
            drawn += [(n, *c) for c in policies.claims(n, date(2023, 10, 1), 92, 5 * relativity)]
        self.claims = [self._developing(number, *claim) for number, claim in enumerate(drawn)]

    def _developing(self, number, policy, accident, amount):
        report = accident + timedelta(int(self.rng.exponential(8)))
        closed = report + timedelta(int(self.rng.integers(20, 150)))
        final = 0 if number % 20 == 0 else amount * (2 if policy % 2 else 1)
        if self.lump_sum and number % 3 == 1:
            final = self.lump_sum
        return Claim(policy, number, accident, [(report, round(0.8 * amount)), (closed, final)])

    def movements(self, first, last):
        yield f"{self.CLAIM},record_date,amount"
        for claim in self.claims:
            before = 0
            for day, amount in claim.states:
                if first <= str(day) <= last:
                    yield f"{claim},{day},{amount - before}"
                before = amount

    def extract(self, on):
        yield f"{self.CLAIM},paid,outstanding"
        for claim in self.claims:
            if known := [amount for day, amount in claim.states if str(day) <= on]:
                is_closed = len(known) == len(claim.states)
                yield f"{claim},{known[-1]},0" if is_closed else f"{claim},0,{known[-1]}"


class RenewingBook:
    """Yearly spells from 2020 to 2023, each under a new id, with drivers who grow older.

    Damage is paid within a month. An injury is paid in parts, and is revalued on each anniversary
    by less than on the last, so that the triangle ends before the injuries do.
    """

    YEARS = range(2020, 2024)
    CLAIM = (
        "policy_id,claim_id,accident_date,report_date,claim_type,at_fault,"
        "record_date,paid,outstanding"
    )
    COVER = (
        "policy_id,previous_policy_id,start_date,end_date,cancellation_date,"
        "age,power,use,broker,charged_premium"
    )

    def __init__(self, count, seed):
        policies, self.count = Policies(count, seed), count
        self.rng = policies.rng
        drawn = [
            (n, *claim)
            for year in self.YEARS
            for n in range(count)
            for claim in policies.claims(n, date(year, 1, 1), 365, 1.3 if n % 5 == 0 else 0.7)
        ]
        self.states = [s for k, claim in enumerate(drawn) for s in self._developing(k, *claim)]

    def _developing(self, number, policy, accident, amount):
        """Each day on which the claim was recorded, with its row."""
        report = accident + timedelta(int(self.rng.exponential(8)))
        is_injury = self.rng.random() < (0.15, 0.4)[policy % 2]
        claim = (
            f"P{policy}-{accident.year},C{number},{accident},{report},"
            f"{'injury' if is_injury else 'damage'},{'yes' if number % 4 else 'no'}"
        )
        states = [(0, 0, amount), (30, amount, amount)]  # days since the report, paid, incurred
        if is_injury:
            states = [(0, 0, incurred := 2 * amount)]
            for age in range(1, len(self.YEARS)):
                incurred *= 1 + 0.4 * 0.6**age * self.rng.uniform(0.5, 1.5)
                states.append((365 * age, round(incurred * (1 - 0.6**age)), round(incurred)))
        for days, paid, incurred in states:
            day = report + timedelta(days)
            yield day, f"{claim},{day},{paid},{incurred - paid}"

    def spell(self, n, year, *, start="01-01", cancelled="", more_power=0):
        previous = f"P{n}-{year - 1}" if year > self.YEARS[0] else ""
        age, power = 20 + n % 5 * 10 + year - self.YEARS[0], 50 + n % 3 * 30 + more_power
        use, broker = ("private", "trade")[n % 2], ("direct", "agent")[n % 7 < 3]
        return (
            f"P{n}-{year},{previous},{year}-{start},{year}-12-31,{cancelled},"
            f"{age},{power},{use},{broker},{4000 + 100 * (n % 7)}"
        )

    def cover(self, *years):
        return self.COVER, *(self.spell(n, year) for year in years for n in range(self.count))

    def claims(self, *years):
        """The rows that were recorded in these years."""
        return self.CLAIM, *(row for day, row in self.states if day.year in years)
