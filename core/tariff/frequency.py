"""The tariff of claim frequency: a Poisson GLM on the rating factors, and on pairs of them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from ..arrays import Floats, Ints, totals
from ..errors import DataError, SettingsError
from ..settings import ModelSettings
from .factors import UNKNOWN, Bands, Categories, Levels, Risks
from .glm import Glm, Term, main_effect, pooled, ridge, with_chosen_penalties
from .restrictions import Restrictions
from .standard_errors import with_standard_errors
from .tables import Observed, Relativities, Table, size_of

Pairs = Literal["auto"] | Sequence[tuple[str, str]]

_MOST_PAIRS = 8  # that are chosen automatically
_PAIR_BANDS = 10  # of a numeric factor, in a pair's table
_MOST_LINES_CHOSEN, _MOST_LINES_STATED = 500, 2500
_RIDGES = 10 * 2.0 ** np.arange(12)

Dispersion = Callable[[Floats], float]  # from each class's relativity


class FrequencyTariff:
    """The GLM of the risk classes' claims, refitted whenever calendar factors change exposure.

    The first fit chooses bands, penalties and pairs, and later ones keep them.
    """

    def __init__(
        self, classes: Risks, model: ModelSettings, dispersion: Dispersion = lambda _: 1.0
    ) -> None:
        self._classes, self._model, self._dispersion = classes, model, dispersion
        self._glm: Glm | None = None  # before the user's lines are put into partly fixed tables
        self.restrictions: Restrictions | None = None  # once it has fitted some exposure
        self._rows = self._pools = np.zeros(0, np.int64)
        self._claims = self._exposure = np.zeros(0)
        # Each class's claims, rated exposure, and expected claims up to a common factor.
        self._actual = self._rated = self._expected = np.zeros(0)
        self.relativities = Relativities()

    def fit(self, claims: Floats, exposure: Floats) -> Floats:
        """Fit, and return each class's relativity. A class without exposure is not fitted."""
        _refuse_bad_rows(self._classes, claims, exposure)
        if not exposure.any():
            empty = (Table((Categories(name, ()),), np.zeros(0)) for name in sorted(self._classes))
            self.relativities = Relativities(tuple(empty))
            return np.ones(exposure.size)
        is_first = self._glm is None
        glm = self._glm or self._unfitted(claims, exposure)
        self._claims, self._exposure = self._pooled(claims), self._pooled(exposure)
        if self._claims.any():
            # In units of the mean frequency the fit is the same for exposure in years or in days.
            expected = self._exposure * self._claims.sum() / self._exposure.sum()
            glm = replace(glm, response=self._claims / expected, weights=expected).fitted()
            glm = self._with_penalties_and_pairs(glm, exposure.size) if is_first else glm
        self._glm = glm
        if self.restrictions and self.restrictions.lines:
            glm = self.restrictions.imposed(glm, self._exposure)
            glm = glm.fitted() if self._claims.any() else glm
        self.relativities = glm.relativities(self._exposure)
        relativity = self.relativities.of(self._classes, exposure.size)
        self._actual, self._rated, self._expected = claims, exposure, exposure * relativity
        return relativity

    @property
    def experience(self) -> tuple[Floats, Floats]:
        """Each class's claims and rated exposure in the last fit."""
        return self._actual, self._rated

    def off_balance(self, severity: Floats) -> float:
        """The mean `severity` of the expected claims, over that of the actual claims.

        It is not quite 1, because shrinkage moves expected claims between cheap and dear classes.
        """
        expected, actual = (np.average(severity, weights=w) for w in (self._expected, self._actual))
        return float(expected / actual)

    def with_observed(self, years: Floats, dispersions: Floats | float = 1.0) -> Relativities:
        """The last fit, with each line's experience and standard error.

        `years` is each class's cover, unrated. `dispersions` say how many times more each class's
        claims vary than Poisson counts.
        """
        if self._glm is None:
            return self.relativities
        terms, relativities = self._glm.terms, self.relativities
        lines = [term.lines for term in terms]
        rated = self._exposure * relativities.at(lines, self._exposure.size)
        expected = rated * (self._claims.sum() / rated.sum())
        if self._claims.any():
            dispersion = self._pooled(self._expected * dispersions) / rated
            relativities = with_standard_errors(
                relativities, lines, self._exposure, expected / dispersion, self._claims / expected
            )
        figures = self._pooled(years), self._claims, expected
        tables = (
            replace(table, observed=Observed(*map(term.total, figures)))
            for term, table in zip(terms, relativities.tables, strict=True)
        )
        return replace(relativities, tables=tuple(tables))

    def _unfitted(self, claims: Floats, exposure: Floats) -> Glm:
        """The GLM with a sorted row for each distinct set of lines, whatever the classes' order."""
        seen = [self._levels(factor, exposure) for factor in sorted(self._classes)]
        restrictions = Restrictions(self._model, "frequency", self._classes, exposure, seen)
        self.restrictions, self._rows = restrictions, np.flatnonzero(exposure > 0)
        tables = list(restrictions.alone.values())
        levels = {table.axes[0].factor: table.axes[0] for table in tables}
        places = {name: each.places(self._classes[name]) for name, each in levels.items()}
        _refuse_unreadable(places, self._classes, exposure)
        lines = [own[self._rows] for own in places.values()]
        volume = (claims if claims[self._rows].any() else exposure)[self._rows]
        for pair in (factors for factors in restrictions.lines if len(factors) > 1):
            sides = (_side(levels[name], places[name][self._rows], volume) for name in pair)
            tables.append(restrictions.table(tuple(side.levels for side in sides)))
            lines.append(Table(tables[-1].axes, np.zeros(0)).lines(self._classes)[self._rows])
        self._pools, first = pooled(lines)
        weights, stated = self._pooled(exposure), self._model.tariff_penalty

        def term(axes: tuple[Levels, ...], own: Ints) -> Term:
            if len(axes) != 1:
                return ridge(axes, own, None)
            penalty = None if stated == "auto" else stated
            return main_effect(axes[0], own, weights, penalty, restrictions.gaps(axes[0]))

        terms = (
            restrictions.on(term(table.axes, own[first]), table, weights)
            for table, own in zip(tables, lines, strict=True)
        )
        return Glm("poisson", tuple(terms), np.ones(first.size), weights)

    def _levels(self, factor: str, exposure: Floats) -> Levels:
        kind = Bands if factor in self._model.numeric_factors else Categories
        return kind.seen(factor, self._classes[factor], exposure)

    def _pooled(self, values: Floats) -> Floats:
        """Sums classes into the GLM's rows, with extra digits so that their order does not show."""
        sums = np.zeros(self._pools.max() + 1, np.longdouble)
        np.add.at(sums, self._pools, values[self._rows].astype(np.longdouble))
        return sums.astype(np.float64)

    def _with_penalties_and_pairs(self, glm: Glm, count: int) -> Glm:
        has_penalties = any(term.shapes for term in glm.terms)
        if not (has_penalties or self._model.interactions):
            return glm
        dispersion = self._dispersion(glm.relativities(self._exposure).of(self._classes, count))
        if has_penalties:
            glm = with_chosen_penalties(glm, dispersion).fitted()
        assert self.restrictions
        pairs = _pair_terms(glm, self.restrictions, dispersion)
        return replace(glm, terms=(*glm.terms, *pairs)).fitted() if pairs else glm


def _refuse_bad_rows(classes: Risks, claims: Floats, exposure: Floats) -> None:
    if len({claims.size, exposure.size, *(values.index.size for values in classes.values())}) > 1:
        raise DataError("A tariff needs one number of claims and one exposure for each risk class.")
    values = np.concatenate([claims, exposure])
    if not np.all(np.isfinite(values) & (values >= 0)):
        raise DataError("A tariff needs claims and exposures that are finite and not negative.")


def _refuse_unreadable(places: dict[str, Ints], classes: Risks, exposure: Floats) -> None:
    """Refuses text in a numeric factor, which files read while it was a category can hold."""
    for factor, own in places.items():
        if (rows := np.flatnonzero((own == UNKNOWN) & (exposure > 0))).size:
            values = classes[factor]
            raise DataError(
                f'"{factor}" is in model.numeric_factors, but exposures that were read '
                f'before it was hold "{values.distinct[values.index[rows[0]]]}". Ingest their '
                "files again, or move it to model.rating_factors."
            )


# Interactions: the pairs of factors that get a table of their own


class _Side(NamedTuple):
    """One factor of a pair: its levels, with bands merged, and each row's place among them."""

    levels: Levels
    places: Ints


class _Trial(NamedTuple):
    """A pair's best ridge, the log-likelihood that it gains, and each line's rough relativity."""

    gain: float
    ridge: float
    relativities: Floats


def _pair_terms(glm: Glm, restrictions: Restrictions, dispersion: float) -> list[Term]:
    """The pairs' tables, given a fit of the factors alone. The pair that explains most is first.

    "auto" goes on while a pair's gain pays for its one variance on BIC.
    """
    claims, expected = glm.response * glm.weights, glm.mean * glm.weights
    pairs = restrictions.model.interactions
    sides = {
        term.axes[0].factor: _side(term.axes[0], term.lines, expected)
        for term in glm.terms
        if pairs and len(term.axes) == 1 and not restrictions.is_wholly_fixed(term.axes[0].factor)
    }
    candidates = [pair for pair in _candidates(sides, pairs) if pair not in restrictions.lines]
    observed = {pair: _by_cell(sides, pair, claims) for pair in candidates}
    least, terms = np.log(max(claims.sum(), 20.0)) / 2, []
    while candidates and (pairs != "auto" or len(terms) < _MOST_PAIRS):
        trials = {
            pair: _trial(observed[pair], _by_cell(sides, pair, expected), dispersion)
            for pair in candidates
        }
        best = max(candidates, key=lambda pair: trials[pair].gain)
        if pairs == "auto":
            candidates = [pair for pair in candidates if trials[pair].gain > least]
            if not candidates:
                break
        candidates.remove(best)
        lines = _lines(sides, best)
        term = ridge(tuple(sides[name].levels for name in best), lines, trials[best].ridge)
        terms.append(restrictions.on(term, None, glm.weights))
        expected = expected * trials[best].relativities[lines]
    return terms


def _side(levels: Levels, lines: Ints, claims: Floats) -> _Side:
    if not isinstance(levels, Bands):
        return _Side(levels, lines)
    wider, places = levels.merged(totals(lines, claims, len(levels.labels)), _PAIR_BANDS)
    return _Side(wider, places[lines])


def _candidates(sides: dict[str, _Side], pairs: Pairs) -> list[tuple[str, str]]:
    def size(pair: Sequence[str]) -> int:
        return size_of([sides[name].levels for name in pair])

    if pairs == "auto":
        varied = sorted(name for name in sides if size([name]) > 1)
        return [pair for pair in combinations(varied, 2) if size(pair) <= _MOST_LINES_CHOSEN]
    pairs = [pair for pair in pairs if set(pair) <= set(sides)]
    for pair in pairs:
        if size(pair) > _MOST_LINES_STATED:
            raise SettingsError(
                f'model.interactions pairs "{pair[0]}" with "{pair[1]}", whose table would have '
                f"{size(pair):,} lines. Merge categories until it has at most "
                f"{_MOST_LINES_STATED:,}, or leave the pair out."
            )
    return sorted({(min(pair), max(pair)) for pair in pairs})


def _lines(sides: dict[str, _Side], pair: tuple[str, str]) -> Ints:
    first, second = (sides[name] for name in pair)
    return first.places * len(second.levels.labels) + second.places


def _by_cell(sides: dict[str, _Side], pair: tuple[str, str], values: Floats) -> Floats:
    rows, columns = (len(sides[name].levels.labels) for name in pair)
    return totals(_lines(sides, pair), values, rows * columns).reshape(rows, columns)


def _trial(claims: Floats, expected: Floats, dispersion: float) -> _Trial:
    plain = _restricted_loglik(claims, expected, dispersion, np.inf)
    gains = [_restricted_loglik(claims, expected, dispersion, each) - plain for each in _RIDGES]
    # Rounded, so that the order of names settles a tie, as between two copies of a factor.
    gains = np.round(gains, 4)
    best = float(_RIDGES[gains.argmax()])
    return _Trial(float(gains.max()), best, ((claims + best) / (expected + best)).ravel())


def _restricted_loglik(claims: Floats, expected: Floats, dispersion: float, ridge: float) -> float:
    """The REML log-likelihood of a pair's residuals, if cells vary by dispersion / ridge.

    Rows and columns have free effects, so what either factor explains alone is no gain.
    """
    if claims.shape[0] < claims.shape[1]:
        claims, expected = claims.T, expected.T
    credibility = 1 / (1 + expected / ridge)
    weights, scores = expected * credibility, (claims - expected) * credibility
    of_rows, row_scores = weights.sum(1) + 1e-3, scores.sum(1)
    of_columns = np.diag(weights.sum(0) + 1e-3) - (weights.T / of_rows) @ weights
    column_scores = scores.sum(0) - (row_scores / of_rows) @ weights
    explained = (
        ((claims - expected) * scores).sum() / ridge
        + row_scores @ (row_scores / of_rows)
        + column_scores @ np.linalg.solve(of_columns, column_scores)
    )
    spread = np.log(of_rows).sum() + np.linalg.slogdet(of_columns)[1] - np.log(credibility).sum()
    return float(explained / dispersion - spread) / 2
