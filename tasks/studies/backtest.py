"""Holds out the last periods, predicts them with each model as a run would, and scores them.

A book of one period has no past to predict it from, so a share of its policies is held out instead.
"""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.errors import DataError, SettingsError
from ...core.exact_totals import exact_totals
from ...core.model.book import WHOLE_BOOK, Amounts, Book
from ...core.model.sizes import censor
from ...core.periods import Period
from ...core.pricing.basis import Method
from ...core.pricing.choice import Streams
from ...core.pricing.prices import priced_segments
from ...core.pricing.terms import capped
from ...core.progress import stage, step
from ...core.settings import ProjectionSettings, Settings
from ...core.studies import backtest
from ...core.studies.backtest import Holdout, PolicyPeriods, Predictions, label_of, shares_so_far
from ...sql.book.relations import split_policies
from ...sql.storage.warehouse import Row
from ...sql.storage.workspace import Workspace
from ..book.claims import read_amounts, read_claim_history
from ..book.rated_book import RatedBook, rate_cover, renumbered
from ..book.rating import Rating
from ..book.scope import BookRecords, arrays, read_spans
from ..book.shards import Shards, split_cover
from ..executors import Executors, Runner
from ..model.price import price_policies
from ..pipeline import price_version
from ..publish.version import PricedVersion

_MOST_PERIODS = 40
_ONE_IN = 5  # of the policies is held out, where the book has one period
_PRICED = "priced"  # the model that is the run itself
_WITHOUT_CAPS = dict.fromkeys(("min_relativity", "max_relativity", "max_change"))
_UNDEVELOPED = (
    "The claims have no history of their amounts, so earlier ones were fitted as they stand today, "
    "and held-out ones are taken as final. If case estimates tend to rise, actual over expected "
    "cost is too low. Deliver movements or earlier extracts, or set projection.development."
)


@dataclass(frozen=True, eq=False)
class _Rates:
    """What each scored policy is charged for a rated year, before loading and expenses."""

    frequency: Floats
    cost: Floats
    method: Method
    in_money: bool


def hold_out(
    workspace: Workspace, settings: Settings, periods: int, runner: Runner
) -> tuple[PricedVersion, Holdout]:
    """A version made on the eve of the last periods, and those periods as they now stand."""
    with workspace.read() as warehouse:
        records = BookRecords.in_use(warehouse, settings, None)
        held = _last_periods(records, periods)
        if periods == 1 and (read_spans(records).shares.period == held[0].number).all():
            return _hold_out_policies(records, held[0], settings, runner)
        eve = held[0].start - timedelta(days=1)
        records, settings = replace(records, cover_until=eve), _settings_on(eve, settings)
        before = replace(BookRecords.in_use(warehouse, settings, eve), cover_until=eve)
        if not _has_claims(before):
            raise _too_short(held, before)
        # Stored versions have seen the held-out claims, so pricing.max_change may not lean on them.
        version = price_version(nullcontext(before), settings, runner, judged=False)
        with stage("Hold out the last periods"):
            return version, _holdout(records, before, version.rated, held, settings)


def _hold_out_policies(
    records: BookRecords, period: Period, settings: Settings, runner: Runner
) -> tuple[PricedVersion, Holdout]:
    """A version made without some policies, and those policies as its new business."""
    seed = settings.model.seed
    fitted, held = (
        replace(records, delivered=split_policies(records.delivered, seed, _ONE_IN, held_out=side))
        for side in (False, True)
    )
    if not (_has_claims(fitted) and _has_claims(held)):
        raise _too_few(period)
    # The held-out claims are of the same days as the others, so nothing is projected or ages.
    model, projection = (
        settings.model.model_copy(update={"ageing": ()}),
        ProjectionSettings(enabled=False),
    )
    settings = settings.model_copy(update={"model": model, "projection": projection})
    version = price_version(nullcontext(fitted), settings, runner, judged=False)
    with stage("Hold out the policies"):
        rated = rate_cover(held, split_cover(held, Executors()), version.rated.rating)
    book, policies = rated.full_book, rated.full_book.policies
    if (units := np.flatnonzero(policies.exposure)).size < 2:
        raise _too_few(period)
    claims, every = policies.claim_count.astype(np.float64), np.arange(policies.exposure.size)
    during = PolicyPeriods(
        every,
        np.full(every.size, period.number),
        policies.exposure,
        policies.rated_exposure,
        claims,
    )
    amounts = Amounts.joined([own.where(own.unit >= 0) for own in (book.amounts, book.totals)])
    cost, known = _cost(amounts, claims, settings.pricing.limit)[units], np.ones(1)
    before = during.where(every[:0])
    return version, Holdout((period,), before, during, units, cost, known, known, newcomers=book)


def _has_claims(records: BookRecords) -> bool:
    return bool(records.relations.table("claimants")["claim_count"].to_numpy().any())


def _too_few(period: Period) -> DataError:
    return DataError(
        f"The book has one period ({period}), so a backtest holds out one policy in {_ONE_IN}. It "
        "needs claims both among those and among the others. Deliver a larger book, or exposures "
        "and claims for at least two periods."
    )


def _last_periods(records: BookRecords, count: int) -> tuple[Period, ...]:
    if not 1 <= count <= _MOST_PERIODS:
        raise SettingsError(
            f"A backtest holds out 1 to {_MOST_PERIODS} periods, not {count}. "
            "For the last four quarters, pass --periods 4."
        )
    last = Period.containing(records.scope.experience_end, records.contents.months)
    periods = tuple(last.shifted(step) for step in range(1 - count, 1))
    if records.relations.bind(day=periods[0].start).value("straddling_claims"):
        raise DataError(
            f"Some claims are only counted on spells, and could lie in {periods[0]} or before it. "
            "A backtest needs their accident dates: deliver a claims file."
        )
    return periods


def _settings_on(eve: date, settings: Settings) -> Settings:
    """The settings without the later values of the price index, which nobody knew then."""
    index = {p: v for p, v in settings.pricing.index.items() if Period.parse(p).start <= eve}
    pricing = settings.pricing.model_copy(update={"index": index})
    return settings.model_copy(update={"pricing": pricing})


def _holdout(
    records: BookRecords,
    before: BookRecords,
    earlier: RatedBook,
    held: tuple[Period, ...],
    settings: Settings,
) -> Holdout:
    """The held-out cover and claims, with their amounts as paid, and the history before them."""
    first, months, limit = held[0].number, held[0].months, settings.pricing.limit
    rating, shards = earlier.rating, split_cover(records, Executors())
    rows = _policy_periods(records, shards, rating, spread_claims=False)
    during = rows.where(rows.period >= first)
    units = np.unique(during.unit)
    if units.size < 2:
        raise _too_short(held, before)
    past = _with_calendar(
        _policy_periods(before, earlier.shards, rating, spread_claims=True), rating
    )

    amounts = read_amounts(records.as_paid())
    amounts = renumbered(amounts, shards.claimant_places())
    amounts = amounts.where((amounts.first_month >= first * months) & np.isin(amounts.unit, units))
    claims = np.bincount(during.unit, during.claim_count).astype(np.float64)
    cost = _cost(amounts, claims, limit)[units]
    history = read_claim_history(records.as_paid(), months).history
    shares = shares_so_far(
        history, held, records.scope.end_time(months), limit, settings.projection
    )
    is_undeveloped = cost.any() and not (history.restated or settings.projection.development)
    warnings = (_UNDEVELOPED,) if is_undeveloped else ()
    return Holdout(held, past.where(past.period < first), during, units, cost, *shares, warnings)


def _policy_periods(
    records: BookRecords, shards: Shards, rating: Rating, *, spread_claims: bool
) -> PolicyPeriods:
    """Each policy's cover and claims by period, rated by the tariff but not by calendar factors."""
    spans, relations = shards.spans, records.relations
    of_lines = rating.of_lines(spans, records.contents.months, rating.classes(relations))
    periods, parts, first = np.unique(spans.shares.period), [], 0
    for cover in (shard.cover() for shard in shards.each):
        line, piece = spans.pieces(cover.span)
        place = np.searchsorted(periods, spans.shares.period[piece])
        cells, cell = np.unique(
            cover.unit[line] * np.int64(periods.size) + place, return_inverse=True
        )
        exposures = cover.exposure, cover.exposure * cover.relativity(of_lines)
        years = (
            exact_totals(cell, x[line] * spans.shares.share[piece], cells.size) for x in exposures
        )
        parts.append((cells + first * periods.size, *years))
        first += cover.claim_count.size
    cells, exposure, rated = map(np.concatenate, zip(*parts, strict=True))
    counted = arrays(relations.bind(spread_claims=spread_claims).table("period_claims"))
    claimed = shards.claimant_places()[counted["claimant"]] * periods.size
    claimed += np.searchsorted(periods, counted["period"])
    covered = np.isin(counted["period"], periods) & np.isin(claimed, cells)
    cell = np.searchsorted(cells, claimed[covered])
    claims = exact_totals(cell, counted["claims"][covered], cells.size)
    unit, place = np.divmod(cells, max(periods.size, 1))
    return PolicyPeriods(unit, periods[place], exposure, rated, claims)


def _with_calendar(rows: PolicyPeriods, rating: Rating) -> PolicyPeriods:
    factors = np.ones(rows.period.size)
    for period, factor in rating.calendar.items():
        factors[rows.period == period.number] = factor
    return replace(rows, rated_exposure=rows.rated_exposure * factors)


def _cost(amounts: Amounts, claims: Floats, limit: float | None) -> Floats:
    """Each policy's limited cost. A claim of unknown size costs the mean known claim."""
    if not amounts.amount.size:
        return np.zeros(claims.size)
    paid = amounts.limited(limit)
    unknown = claims - np.bincount(amounts.unit, amounts.claims, claims.size)
    mean_claim = paid.sum() / amounts.claims.sum()
    return np.bincount(amounts.unit, paid, claims.size) + unknown * mean_claim


def _too_short(held: tuple[Period, ...], before: BookRecords) -> DataError:
    cure = "Deliver exposures and claims for at least two periods"
    if len(held) > 1:
        cure = f"Deliver exposures and claims for more than {len(held)} periods, or lower --periods"
    if known := before.scope.known_until:
        cure += (
            f". Rows that were recorded after {known} were not known then, so read a single "
            "extract without its record date"
        )
    return DataError(
        f"A backtest needs policies with cover in the time held out ({label_of(held)}), and "
        f"claims of theirs before it. {cure}."
    )


@step("Score the models")
def score(version: PricedVersion, holdout: Holdout) -> Row:
    """The document of `premia backtest`. Each model gets the run's tariff, calendar and level."""
    priced = _rates(version, holdout)
    of_counts, of_cost = backtest.seasons(
        version.fitted.projections.get(WHOLE_BOOK), holdout.periods
    )
    weights = of_counts * holdout.count_shares, of_cost * holdout.cost_shares
    counts, costs = _predictions(version, holdout, priced, weights)
    infinite = [method for method, cost in costs.items() if not np.isfinite(cost).all()]
    costs = {method: cost for method, cost in costs.items() if method not in infinite}
    for_counts, for_cost = (holdout.total(holdout.during.exposure, each) for each in weights)
    models, differences = backtest.score_counts(holdout.claims, for_counts, counts)
    methods, method_differences = backtest.score_costs(holdout.cost, for_cost, costs)

    rate = priced.cost if np.isfinite(priced.cost).all() else priced.frequency
    rate = rate * holdout.total(holdout.during.rated_exposure) / holdout.exposure
    models[_PRICED] |= {
        "method": priced.method,
        "differences": [row for row in differences if row["model"] == _PRICED],
        "cost": methods.pop(_PRICED, None),
        "cost_differences": [row for row in method_differences if row["model"] == _PRICED],
        "lift": backtest.lift(holdout, rate, counts[_PRICED], costs.get(_PRICED)),
    }
    return {
        "period": label_of(holdout.periods),
        "periods": _periods(holdout),
        "share_held_out": 1 / _ONE_IN if holdout.newcomers else None,
        "policies": holdout.units.size,
        "claims": round(holdout.claims.sum()),
        "models": models,
        "differences": [row for row in differences if row["model"] != _PRICED],
        "methods": methods,
        "method_differences": [row for row in method_differences if row["model"] != _PRICED],
        "better_than_frequency": [
            row["model"]
            for row in method_differences
            if row["against"] == "frequency" and row["model"] != _PRICED and row["high"] < 0
        ],
        "warnings": [
            *holdout.warnings,
            *_incomplete(holdout, counts["flat"], version.settings.gates.min_completeness),
            *(f"The {m} method's premiums are infinite. Set pricing.limit." for m in infinite),
        ],
    }


def _predictions(
    version: PricedVersion, holdout: Holdout, priced: _Rates, weights: tuple[Floats, Floats]
) -> tuple[Predictions, Predictions]:
    """The claims and the cost that should stand so far, by each period's weights for them."""
    settings, during, (of_counts, of_cost) = version.settings, holdout.during, weights
    fitted = version.fitted
    level = fitted.projections.get(WHOLE_BOOK)
    frequency_factor, cost_factor = (level.frequency_factor, level.factor) if level else (1.0, 1.0)

    def rival(method: Method, streams: Streams) -> _Rates:
        pricing = settings.pricing.model_copy(update={"method": method, **_WITHOUT_CAPS})
        model = settings.model.model_copy(update={"streams": streams})
        own = settings.model_copy(update={"pricing": pricing, "model": model})
        able = [s for s in fitted.samples if method == "frequency" or s.claimants.amounts.size]
        prices = price_policies(version.rated, replace(fitted, samples=able), version.earlier, own)
        return _rates(replace(version, prices=prices), holdout)

    flat, plain = backtest.plain_frequencies(version.rated.full_book.policies, holdout)
    frequencies = {name: rate * frequency_factor for name, rate in plain.items()}
    if has_histories := not holdout.newcomers:  # without them, streams and methods all agree
        frequencies["one_stream"] = rival("frequency", 1).frequency
        frequencies["two_stream"] = rival("frequency", 2).frequency
    frequencies[_PRICED] = priced.frequency
    years = holdout.total(during.rated_exposure, of_counts)
    counts = {"flat": flat * frequency_factor * holdout.total(during.exposure, of_counts)}
    counts |= {name: rate * years for name, rate in frequencies.items()}

    costs: Predictions = {}
    years = holdout.total(during.rated_exposure, of_cost)
    if (known := fitted.samples[0].claimants.amounts).size and holdout.cost.any():
        mean_cost = flat * censor(known, settings.pricing.limit)[0].mean() * cost_factor
        costs["flat"] = mean_cost * holdout.total(during.exposure, of_cost)
        for method in ("frequency", "product", "joint") if has_histories else ():
            costs[method] = rival(method, settings.model.streams).cost * years
    if priced.in_money and holdout.cost.any():
        costs[_PRICED] = priced.cost * years
    return counts, costs


def _rates(version: PricedVersion, holdout: Holdout) -> _Rates:
    """The version's rates per rated year, since held-out cover is charged by its own class."""
    if holdout.newcomers:
        return _newcomer_rates(version, holdout.newcomers, holdout.units)
    prices, book = version.prices, version.rated.full_book
    assert prices, "hold_out refuses a book whose policies have no claims"
    premia, in_force = prices.premia, book.policies.in_force
    balance, rebalance = np.ones((2, in_force.sum()))
    for segment in priced_segments(prices.terms):
        members, terms = book.members(segment)[in_force], prices.terms[segment]
        balance[members], rebalance[members] = terms.balance_factor or 1.0, terms.rebalance_factor
    by_caps = premia["relativity"] / premia["uncapped_relativity"] * rebalance
    method = prices.terms[WHOLE_BOOK].basis.method
    # Under the other methods, caps act on the sizes of claims as well as on their number.
    frequency = premia["frequency"] * (by_caps if method == "frequency" else 1.0)
    cost = premia["pure_premium"] * balance * by_caps
    scored, tariff = (np.cumsum(in_force) - 1)[holdout.units], book.policies.tariff[holdout.units]
    return _Rates(frequency[scored] / tariff, cost[scored] / tariff, method, prices.in_money)


def _newcomer_rates(version: PricedVersion, book: Book, units: Ints) -> _Rates:
    """The rates of policies that the version has never seen, each by its segment's terms."""
    prices, pricing, policies = version.prices, version.settings.pricing, book.policies.where(units)
    assert prices, "hold_out refuses a book whose policies have no claims"
    whole, (frequency, cost) = prices.terms[WHOLE_BOOK], np.empty((2, units.size))
    factor = capped(np.ones(1), pricing.min_relativity, pricing.max_relativity)
    for place, segment in enumerate(book.segments):
        terms, own = prices.terms.get(segment, whole), policies.segment == place
        by_caps, severity = factor * terms.rebalance_factor, policies.severity_tariff[own]
        on_counts = by_caps if terms.basis.method == "frequency" else 1.0
        frequency[own] = terms.newcomer_rate(in_money=False) * on_counts
        cost[own] = terms.newcomer_rate(in_money=True) * terms.severity(severity) * by_caps
    return _Rates(frequency, cost, whole.basis.method, prices.in_money)


def _periods(holdout: Holdout) -> list[Row]:
    shares = holdout.count_shares.tolist(), holdout.cost_shares.tolist()
    return [
        {"period": str(period), "count_share": of_count, "cost_share": of_cost}
        for period, of_count, of_cost in zip(holdout.periods, *shares, strict=True)
    ]


def _incomplete(holdout: Holdout, flat: Floats, least: float) -> list[str]:
    share = holdout.claims.sum() / flat.sum()
    warning = (
        f"The claim frequency of {label_of(holdout.periods)} is {share:.0%} of the "
        "earlier periods', which favours low predictions. If its claims are not all in, set "
        "model.immature_periods."
    )
    return [warning] if share < least and not holdout.newcomers else []
