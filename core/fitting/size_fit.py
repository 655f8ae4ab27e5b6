"""The maximum-likelihood fit of claim sizes."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from ..errors import SettingsError
from ..model.params import Fit, SizeParams
from .cells import SizeCells
from .likelihood import CERTAIN, MOST_LOG_ODDS, Starts
from .refusals import check_streams, checked_amounts
from .search import POLISHED, Stage, Summit, climb, find_summit, stages_for
from .size_model import SizeModel, size_space
from .size_starts import MANY, lomax_start, one_stream_start, two_stream_starts
from .verdict import LONE, LONE_CLAIM, ONE_STREAM, describe

_COARSE, _FINE = 0.12, 0.01


def fit_sizes(
    amounts: ArrayLike,
    nu: float | None = None,
    *,
    limit: float | None = None,
    streams: int = 2,
    start: SizeParams | None = None,
) -> Fit[SizeParams]:
    """Fit the mixture of an exponential and a Lomax, or with `streams=1` the exponential alone.

    `nu` fixes the exponential's weight; None estimates it. Amounts at or above `limit` are
    censored there. `start` is tried beside the usual starts.
    """
    check_streams(streams)
    if nu is not None and not 0 <= nu <= 1:
        raise SettingsError(f"nu is {nu:g}. It is a probability, from 0 to 1.")
    cells = SizeCells.condensed(checked_amounts(amounts, limit), limit)
    money = float(cells.quantile(0.5))
    given = [size_point(start, money)] if start else []
    summit = size_summit(cells.in_units_of(money), 1.0 if streams == 1 else nu, *given)
    summit = replace(summit, loglik=summit.loglik - jacobian(cells, money))
    unused, exact, boundary = _shape_of(summit, nu, cells.weights.sum())
    return describe(
        summit,
        SizeParams.from_estimates,
        units={"mu": 1 / money, "sigma": money},
        n_parameters=1 if streams == 1 else 4 if nu is None else 3,
        unused=unused,
        exact=exact,
        boundary=boundary if streams == 2 else None,
    )


def size_summit(cells: SizeCells, nu: float | None, *given: Starts) -> Summit:
    """The highest maximum for cells whose median is about 1."""
    space = size_space(cells.amounts[0], cells.amounts[-1], censored=not cells.exact[-1])
    fine = cells.binned(_FINE)
    models = [SizeModel(space, level) for level in (fine.binned(_COARSE), fine, cells)]
    exponential = one_stream_start(fine, space)
    if nu == 1:
        # The exponential's likelihood sees only totals, which bins keep.
        return climb([Stage(models[1], keep=1, gain=POLISHED)], exponential, np.zeros(1))
    if nu == 0:
        return find_summit(stages_for(*models), lomax_start(fine))
    starts = Starts.join(two_stream_starts(models[0].cells, MANY, odd=3), *given)
    if nu is not None:
        starts.x[:, 3] = logit(nu)
        return find_summit(stages_for(*models), starts.pin([3]))
    summit = find_summit(stages_for(*models), Starts.join(exponential, lomax_start(fine), starts))
    return _larger_claims_unforeseeable(summit, stages_for(*models)[1:])


def size_point(params: SizeParams, money: float) -> Starts:
    """Parameters as a start, for cells whose amounts are in units of `money`."""
    with np.errstate(all="ignore"):
        logs = np.log(
            [params.mu * money, params.delta, np.divide(params.delta * money, params.sigma)]
        )
    odds = np.clip(logit(params.nu), -MOST_LOG_ODDS, MOST_LOG_ODDS)
    return Starts.free(np.nan_to_num(np.array([[*logs, odds]])))


def jacobian(cells: SizeCells, money: float) -> float:
    """How much the log-likelihood rises when amounts are counted in units of `money`."""
    return float((cells.weights * cells.exact).sum() * np.log(money))


def _larger_claims_unforeseeable(summit: Summit, stages: list[Stage]) -> Summit:
    """Two exponentials fit equally well either way round, so settle which is which."""
    log_mu, log_delta, log_rate, odds = summit.x
    if summit.pinned.any() or log_delta < summit.space.upper[1] or log_rate <= log_mu:
        return summit
    swapped = Starts.free(np.array([[log_rate, log_delta, log_mu, -odds]]))
    other = climb(stages, swapped, np.zeros(1))
    return other if other.loglik > summit.loglik - 1e-3 else summit


def _shape_of(
    summit: Summit, nu: float | None, claims: float
) -> tuple[tuple[str, ...], dict[str, float], str | None]:
    """The parameters that mean nothing at this summit, those known exactly, and its boundary."""
    if summit.x[3] == CERTAIN:
        return ("delta", "sigma", "nu"), {}, ONE_STREAM
    if summit.x[3] == -CERTAIN:
        return ("mu",), {"nu": 0.0}, "no_historical"
    if nu is not None:
        return (), {"nu": float(nu)}, None
    return (), {}, LONE_CLAIM if expit(-abs(summit.x[3])) * claims < LONE else None
