"""What fixed lines and monotone factors cost, against the tariff that is fitted without them."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, totals
from .factors import Risks
from .tables import Relativities, Tariff

_FAR = 0.1  # a risk counts as charged more, or less, beyond this share of its free tariff


@dataclass(frozen=True)
class RestrictionCost:
    """Both tariffs bring in the same total, so what some risks save the others pay."""

    moved: float  # the share of the total that goes from some risks to others
    charged_less: float  # the share of exposure that pays over 10% less than the free tariff asks
    charged_more: float
    deviance: float  # the rise in the Poisson deviance of the claim counts

    @classmethod
    def of(
        cls, tariff: Tariff, free: Tariff, classes: Risks, claims: Floats, exposure: Floats
    ) -> "RestrictionCost":
        def rates(own: Tariff) -> tuple[Floats, Floats]:
            frequency, severity = (
                each.of(classes, exposure.size) for each in (own.frequency, own.severity)
            )
            return frequency, frequency * severity / (exposure @ (frequency * severity))

        (frequency, premium), (free_frequency, free_premium) = rates(tariff), rates(free)
        ratio = premium / free_premium
        return cls(
            float(exposure @ np.abs(premium - free_premium) / 2),
            float(np.average(ratio < 1 - _FAR, weights=exposure)),
            float(np.average(ratio > 1 + _FAR, weights=exposure)),
            float(2 * (claims * np.log(free_frequency / frequency))[exposure > 0].sum()),
        )


def beside_free(
    restricted: Relativities, free: Relativities, classes: Risks, weights: Floats
) -> Relativities:
    """Gives each line of a factor's own table the mean free relativity of the risks on it."""
    of_factor = {table.axes[0].factor: table for table in free.tables if len(table.axes) == 1}
    tables, used = list(restricted.tables), weights > 0
    for at, table in enumerate(tables):
        if len(table.axes) == 1:
            own = of_factor.get(table.axes[0].factor)
            rated = weights * (own.relativity(own.lines(classes)) if own else 1.0)
            lines, size = table.lines(classes)[used], table.relativities.size
            total, weight = (totals(lines, each[used], size) for each in (rated, weights))
            means = np.divide(total, weight, out=np.full(size, np.nan), where=weight > 0)
            tables[at] = replace(table, free=means)
    return replace(restricted, tables=tuple(tables))
