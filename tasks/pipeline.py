"""The steps from a book to a version. A run, a preview, a refit and a backtest all take them."""

from contextlib import AbstractContextManager
from dataclasses import replace

from ..core.projection.experience import Experience
from ..core.settings import Settings
from .book.ageing import find_ageing
from .book.earlier import EarlierVersions, read_earlier_versions
from .book.rated_book import RatedBook, rate_cover
from .book.rating import Rating
from .book.scope import BookRecords
from .book.shards import split_cover
from .executors import Runner
from .gates.check import Candidate, check_gates, read_for_gates
from .model.actual_expected import actual_expected, columns_of_cover, read_actuals
from .model.fit import FittedModel, bootstrap_tests, draw_samples, fit_segments
from .model.price import price_policies
from .model.project import project, read_experience
from .model.review import Review, read_for_review, review_claims
from .model.stored_fits import find_stored_fits
from .model.tariff import apply_tariff, fit_tariff
from .publish.version import PricedVersion

Book = AbstractContextManager[BookRecords]  # open only while it is read, and not while the fits run


def price_version(
    book: Book, settings: Settings, runner: Runner, *, judged: bool = True, is_preview: bool = False
) -> PricedVersion:
    """Stores nothing. Unless it is `judged`, it meets no test, no gate and no earlier version.

    A preview takes a stored version's fits where they apply, and skips what only a report shows.
    """
    earlier, facts, claims, actuals, await_tests = EarlierVersions(), None, None, None, None
    with book as records:
        stored = find_stored_fits(records, settings) if is_preview else None
        rated, experience = read_book(records, settings, runner, stored.rating if stored else None)
        accounts = records.delivered.rows("accounts")
        if judged:
            earlier = read_earlier_versions(records, rated, settings)
            facts = read_for_gates(records, settings)
            claims = read_for_review(records, experience, settings)
            actuals = None if is_preview else read_actuals(records, rated, settings)
    samples = runner.run(draw_samples, rated.book, settings)
    fits = stored.fits if stored else fit_segments(samples, runner.executors.for_fits)
    if judged and not stored:  # no price depends on a test, so they are worked out side by side
        await_tests = bootstrap_tests(samples, fits, settings.model, runner.executors.for_fits)
    projections = runner.run(project, experience, samples, rated.scope, settings)
    fitted = FittedModel(samples, fits, stored.tests if stored else {}, projections)
    prices = runner.run(price_policies, rated, fitted, earlier, settings)
    review = review_claims(claims, rated.book, projections, settings) if claims else Review()
    if actuals and prices:
        compared = runner.run(actual_expected, actuals, rated, fitted, prices, settings)
        review = replace(review, actual_expected=compared)
    if await_tests:
        fitted = replace(fitted, tests=await_tests())
    candidate = Candidate(settings, rated, accounts, earlier, fitted, prices, review)
    verdict = runner.run(check_gates, candidate, facts) if facts else None
    return PricedVersion(**vars(candidate), verdict=verdict)


def read_book(
    records: BookRecords, settings: Settings, runner: Runner, known: Rating | None = None
) -> tuple[RatedBook, dict[str, Experience]]:
    """The book as the fits take it, and each segment's experience as the projection takes it."""
    also = columns_of_cover(records, settings)
    shards = runner.run(split_cover, records, runner.executors, also=also)
    if known:
        fit, rating = runner.run(apply_tariff, records, shards, known), known
    else:
        fit = runner.run(fit_tariff, records, shards, settings)
        rating = replace(fit.rating, ageing=find_ageing(records, fit.rating.tariff, settings))
    rated = runner.run(
        rate_cover, records, shards, rating, fit.classes, fit.heterogeneity, fit.severity_mix
    )
    rated = replace(rated, claim_types=fit.claim_types, restriction_cost=fit.restriction_cost)
    return rated, read_experience(records, rated, fit.claims, settings)
