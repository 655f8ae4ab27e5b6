"""How often the monitor's statistical checks cry wolf, and how often they catch an outbreak.

    python benchmarks/alerts.py [extracts | final] [--books 10] [--first-seed 0]

Each simulated book is followed quarter by quarter, with the fits that a re-pricing would make.
Every quarter is surveyed twice: as it came, and with an outbreak.

extracts  realbook's quarter-end extracts, whose claims develop; an outbreak adds 20%
final     books whose claims are final at once, in quarterly files; an outbreak adds 15%
"""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import binomtest

from premia.core.arrays import Floats
from premia.core.fitting.count_fit import fit_counts
from premia.core.model.series import Series
from premia.core.model.simulation import SimulatedBook, simulate_book
from premia.core.periods import Period
from premia.core.projection.experience import ClaimHistory
from premia.core.settings import MonitorSettings, ProjectionSettings
from premia.core.studies.newest_period import Evidence, evidence_so_far
from premia.core.studies.surveillance import Estimates, ParameterEvidence, survey

import realbook
from extracts import FIRST, Extracts

POLICIES, NOISE, JUMP = 100_000, 0.02, 0.15
EXTRACT_POLICIES, EXTRACT_JUMP = 200_000, 0.20
QUARTERS, FIRST_SURVEYED = 32, 8
MOST_FALSE_ALARMS, FEWEST_CAUGHT = 0.05, 0.90

Surveyed = tuple[Evidence, ParameterEvidence]


@dataclass(frozen=True)
class Quarter:
    """A quarter's claims and exposure by policy, and its amounts."""

    period: Period
    claims: Floats
    exposure: Floats
    amounts: Floats


def observe(book: SimulatedBook, period: Period) -> Quarter:
    cover, claims, policies = book.cover(period), book.claims(period), book.segment.size
    counts = np.bincount(claims.policy, minlength=policies).astype(np.float64)
    exposure = np.bincount(cover.policy, cover.exposure, policies).astype(np.float64)
    return Quarter(period, counts, exposure, claims.amount)


def policy_estimates(quarters: list[Quarter]) -> Estimates:
    claims = np.sum([quarter.claims for quarter in quarters], axis=0)
    exposure = np.sum([quarter.exposure for quarter in quarters], axis=0)
    fit = fit_counts(claims[exposure > 0], exposure[exposure > 0])
    return {name: (estimate, fit.std_errors[name]) for name, estimate in fit.estimates.items()}


def gather(quarters: list[Quarter]) -> Evidence:
    """The evidence on the last quarter. No claim is reported late, and no amount is restated."""
    periods = tuple(quarter.period for quarter in quarters)
    claims, exposure = np.array([[q.claims.sum(), q.exposure.sum()] for q in quarters]).T
    numbers = [period.number for period in periods]
    origin = np.repeat(numbers, [quarter.amounts.size for quarter in quarters])
    history = ClaimHistory(
        claim=np.arange(origin.size),
        origin=origin,
        recorded=origin,
        amount=np.concatenate([quarter.amounts for quarter in quarters]),
        segment=np.zeros(origin.size, np.int64),
        valuations=np.array([numbers[-1] + 1.0]),
        restated=False,
    )
    series = Series(periods, claims.astype(np.int64), exposure)
    return evidence_so_far(series, history, ProjectionSettings(enabled=False), None, numbers)


def follow(seed: int) -> Iterator[tuple[Surveyed, Surveyed]]:
    """For each surveyed quarter of one book, the evidence if quiet and with an outbreak."""
    book = simulate_book(
        policies=POLICIES, quarters=QUARTERS, first=Period.parse("2015Q1"), noise=NOISE, seed=seed
    )
    past = [observe(book, period) for period in book.periods[:FIRST_SURVEYED]]
    before = policy_estimates(past)
    for period in book.periods[FIRST_SURVEYED:]:
        quiet = observe(book, period)
        outbreak = observe(replace(book, outbreaks={period: JUMP}), period)
        after, shaken = (policy_estimates([*past, newest]) for newest in (quiet, outbreak))
        yield (
            (gather([*past, quiet]), ParameterEvidence(before, after)),
            (gather([*past, outbreak]), ParameterEvidence(before, shaken)),
        )
        past, before = [*past, quiet], after


def verdicts(surveyed: Surveyed) -> list[tuple[str, bool]]:
    findings = survey(*surveyed, MonitorSettings().false_alarm_rate)
    found = [(finding.check, finding.alert) for finding in findings]
    return [*found, ("any", any(alert for _, alert in found))]


def share(tally: Counter[tuple[str, bool]], check: str) -> float:
    return tally[check, True] / (tally[check, True] + tally[check, False])


def describe(tally: Counter[tuple[str, bool]], check: str) -> str:
    alerts, runs = tally[check, True], tally[check, True] + tally[check, False]
    low, high = binomtest(alerts, runs).proportion_ci()
    return f"{alerts:>4} of {runs:<4} {alerts / runs:6.1%} ({low:.1%} to {high:.1%})"


def follow_extracts(seed: int) -> Iterator[tuple[Surveyed, Surveyed]]:
    """The same for a realbook, whose lockdown lies before the first quarter surveyed."""
    book = Extracts.of(realbook.simulate(seed=seed, policies=EXTRACT_POLICIES))
    periods, rng = (
        [FIRST.shifted(n) for n in range(book.covered.shape[1])],
        np.random.default_rng(seed),
    )
    before = book.until(periods[FIRST_SURVEYED - 1]).estimates()
    for period in periods[FIRST_SURVEYED:]:
        quiet = book.until(period)
        after = quiet.estimates()
        parameters, before = ParameterEvidence(before, after), after
        # The outbreak is surveyed before any version is fitted to it.
        outbreak = quiet.with_more_claims(EXTRACT_JUMP, rng)
        yield (quiet.evidence(), parameters), (outbreak.evidence(), parameters)


STUDIES = {"extracts": (follow_extracts, EXTRACT_JUMP), "final": (follow, JUMP)}


def run(study: str, seeds: range) -> bool:
    """Prints the study's table, and says whether the monitor met its targets."""
    (follow_book, jump), quiet, outbreak = STUDIES[study], Counter(), Counter()
    for seed in seeds:
        for calm, shaken in follow_book(seed):
            quiet.update(verdicts(calm))
            outbreak.update(verdicts(shaken))
        print(f"seed {seed} done", file=sys.stderr)
    print(f"{study:<14}{'alerts in quiet quarters':<42}with {jump:.0%} more claims")
    for check in sorted({check for check, _ in quiet}, key=lambda name: (name == "any", name)):
        print(f"{check:<14}{describe(quiet, check):<42}{describe(outbreak, check)}")
    # An outbreak's claims may be large too, but the count alone has to catch it.
    caught = share(outbreak, "claim_count")
    return share(quiet, "any") <= MOST_FALSE_ALARMS and caught >= FEWEST_CAUGHT


def main() -> int:
    parser = argparse.ArgumentParser(description="False alarms and detection of the monitor.")
    parser.add_argument("study", nargs="?", choices=STUDIES, default="extracts")
    parser.add_argument("--books", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + max(given.books, 1))
    return 0 if run(given.study, seeds) else 1


if __name__ == "__main__":
    sys.exit(main())
