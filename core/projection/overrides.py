"""The settings under [projection], checked against a book's periods."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Flags
from ..errors import SettingsError
from ..periods import QUARTER, Period
from ..settings import ProjectionSettings


@dataclass(frozen=True, eq=False)
class Overrides:
    """`excluded` marks the periods of `exclude`, and `lasting` those from `lasting_from` on."""

    excluded: Flags
    lasting: Flags
    load_outbreaks: bool
    frequency_trend: float | None
    severity_trend: float | None
    development: tuple[float, ...]
    tail: float
    large_claim: float | None
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, settings: ProjectionSettings, periods: tuple[Period, ...]) -> Self:
        _check_factors(settings)
        # A period that the book lacks is no error: a backtest ends earlier than the settings know.
        span, warnings = f"the experience runs from {periods[0]} to {periods[-1]}", []
        excluded, lasting = np.zeros((2, len(periods)), dtype=np.bool_)
        for label in settings.exclude:
            named = _period("exclude", label, periods[0].months)
            inside = np.array([named.start <= p.start <= named.last_day for p in periods])
            excluded |= inside
            if not inside.any():
                warnings.append(f"projection.exclude names {label}, which has no effect: {span}.")
        if label := settings.lasting_from:
            named = _period("lasting_from", label, periods[0].months)
            lasting = np.array([period.start >= named.start for period in periods])
            if lasting.all() or not lasting.any():
                warnings.append(f"projection.lasting_from is {label}, which has no effect: {span}.")
        return cls(
            excluded,
            lasting,
            settings.outbreaks == "load",
            settings.frequency_trend,
            settings.severity_trend,
            settings.development,
            settings.tail,
            settings.large_claim,
            tuple(warnings),
        )

    @property
    def counted(self) -> Flags:
        """The periods that are neither excluded nor before a lasting change."""
        return ~self.excluded & (self.lasting | ~self.lasting.any())

    def check_periods_remain(self) -> None:
        if self.excluded.all():
            raise SettingsError(
                "projection.exclude leaves no period to price from. Exclude fewer in premia.toml."
            )
        if self.lasting.any() and self.excluded[self.lasting].all():
            raise SettingsError(
                "projection.exclude leaves out every period from projection.lasting_from on, so "
                "the new level is unknown. Keep only one of the two settings in premia.toml."
            )


def _period(setting: str, label: str, months: int) -> Period:
    period = Period.parse(label)
    if period.months < months:
        raise SettingsError(
            f"projection.{setting} names {label}, but this book's experience is by "
            f"{'quarter' if months == QUARTER else 'year'}. "
            f'Write "{Period.containing(period.start, months)}" in premia.toml.'
        )
    return period


def _check_factors(settings: ProjectionSettings) -> None:
    """Catches a rate or a percentage in the place of a factor."""
    if not 0.5 <= settings.tail <= 5:
        raise SettingsError(
            f"projection.tail is {settings.tail:g}, but it is a factor between 0.5 and 5. "
            "For 2% of further cost, write tail = 1.02 in premia.toml."
        )
    factors = settings.development
    if factors and (min(factors) < 0.5 or factors[-1] > 20):
        raise SettingsError(
            f"projection.development is {list(factors)}, but its factors to ultimate are at least "
            "0.5, and the last is at most 20. For 35% and then 15% of further cost, write "
            "development = [1.35, 1.15] in premia.toml."
        )
