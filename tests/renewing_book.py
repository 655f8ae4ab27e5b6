"""A book of yearly contracts, of which a quarter renew each quarter, with known claim rates."""

import numpy as np
import pandas as pd
from plain_book import PricingDesk, _one_stream

from premia.tasks.audit.reproduce import reproduce
from premia.tasks.audit.verify import verify
from premia.tasks.present.explain import explain

from calculator import assert_calculable
from quick_pricing import quickly

FACTORS = 'rating_factors = ["car"]\nnumeric_factors = ["age"]\n'
QUARTERS = pd.period_range("2021Q1", "2024Q4", freq="Q")
FIRST_RUN = pd.Period("2023Q4")


def claim_rate(age, car):
    return 0.25 * (1 + 3 * np.exp((18 - age) / 6)) * np.where(car == "fast", 1.6, 1)


def renewing_book(seed=0, policies=1200, turnover=0.1):
    """Drivers age at each renewal. `turnover` lapse, and as many change their car."""
    rng, place = np.random.default_rng(seed), np.arange(policies)
    number, age = place.copy(), rng.integers(18, 50, policies)
    is_fast, hidden = rng.random(policies) < 0.5, rng.gamma(2, 0.5, policies)
    cover, claims = [], []
    for step, quarter in enumerate(QUARTERS):
        renews = place % 4 == step % 4
        lapses, changes = renews & (rng.random((2, policies)) < turnover)
        number = np.where(lapses, place + policies * (step + 1), number)
        age = np.where(lapses, rng.integers(18, 30, policies), age + renews)
        hidden, is_fast = np.where(lapses, rng.gamma(2, 0.5, policies), hidden), is_fast ^ changes
        ids, car = np.char.add("P", number.astype(str)), np.where(is_fast, "fast", "slow")
        ends = [(quarter + (n - step - 1) % 4).end_time.normalize() for n in range(4)]
        rows = {"policy_id": ids, "start_date": quarter.start_time, "age": age, "car": car}
        rows = pd.DataFrame(rows | {"end_date": pd.DatetimeIndex(ends)[place % 4]})
        cover.append(rows[renews | (step == 0)])
        owners = rng.permutation(np.repeat(ids, rng.poisson(claim_rate(age, car) * hidden / 4)))
        count, days = np.arange(owners.size), pd.date_range(quarter.start_time, quarter.end_time)
        rows = {
            "policy_id": owners,
            "claim_id": [f"C{quarter}-{n}" for n in count],
            "accident_date": days[count * (len(days) - 1) // count[-1]],
            "amount": 500 + count * 618 % 1000,
        }
        claims.append(pd.DataFrame(rows))
    return pd.concat(cover, ignore_index=True), pd.concat(claims, ignore_index=True)


class RenewalDesk(PricingDesk):
    sent = QUARTERS[0] - 1

    def configure(self, **sections):
        model = sections.pop("model", FACTORS)
        super().configure(model=model, checks="max_volume_ratio = 100", **sections)

    def send_until(self, quarter, cover, claims):
        files = {"exposures": (cover, cover.start_date), "claims": (claims, claims.accident_date)}
        for kind, (rows, day) in files.items():
            self.send(f"{kind}_{quarter}", rows[day.between(self.sent.end_time, quarter.end_time)])
        self.sent = quarter

    def stored(self, version):
        with self.workspace.read() as warehouse:
            rows = warehouse.table("versions/premia", version=version)
        return rows.to_pandas().set_index("policy_id")

    def assert_audits(self, version, policies):
        """The version verifies and reproduces, and these policies' steps lead to their premiums."""
        premiums = self.premia_of(version)
        for policy in policies:
            steps = explain(self.workspace, policy, version)["steps"]
            assert_calculable(steps)
            assert np.isclose(steps[-1]["value"], premiums[policy], rtol=1e-9)
        assert verify(self.workspace)["ok"]
        with quickly(_one_stream):
            made = reproduce(self.workspace, version)
        assert (made["differences"], made["drift"], made["refit_gives_premiums"]) == ([], [], True)


def latest(cover, quarter):
    """Each policy's newest row by the end of the quarter."""
    rows = cover[cover.start_date <= quarter.end_time]
    return rows.drop_duplicates("policy_id", keep="last").set_index("policy_id")
