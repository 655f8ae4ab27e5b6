"""Regenerates the paper's tables and figures, each beside what the paper prints."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple, dataclass, replace
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from ...core.arrays import Floats
from ...core.errors import SettingsError
from ...core.fitting.count_fit import fit_counts
from ...core.fitting.paper_em import paper_count_em, paper_size_em
from ...core.model.counts import expected_frequency, log_odds_active, log_pmf
from ...core.model.histories import Histories
from ...core.model.params import CountParams, JointParams, SizeParams
from ...core.model.pure_premiums import joint_posterior
from ...core.model.simulation import draw_amounts, draw_intensities
from ...core.model.sizes import posterior_severity
from ...core.model.special import log_rising

try:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
except ImportError:
    raise SettingsError(
        "The paper's figures need the extra `paper`. In premia's folder: pip install '.[paper]'"
    ) from None

# The text gives β = 0.5, but its Table 1 follows only from β = 5.
_PARAMS = JointParams(alpha1=3, alpha2=1, beta=5, p=0.6, mu=1, delta=2, sigma=0.5)
TABLE_TOTALS = (0, 0, 2.52, 3.98, 3.98, 6.60, 8.07, 8.07, 10.59, 11.82, 11.82, 14.50, 15.83)
LATER_CLAIM = 1.3  # the mean about which the paper drew its claims

_BLUE, _ORANGE, _GREEN, _GREY = "#0072b2", "#d55e00", "#009e73", "#666666"
_SYMBOLS = {"mu": "μ", "delta": "δ", "sigma": "σ", "nu": "ν"}
_YEARS_OF_G = 60  # it has settled by then, and its three-year cycle can still be seen

SizePath = Mapping[int, Sequence[float]]  # iteration → μ, δ, σ, ν
_Table = list[dict[str, str | float | None]]

FEWEST_CLAIMS, MOST_CLAIMS = 1_000, 10_000_000
_SEED, _YEARS, _QUARTERS = 0, 300, 180

# The figures that the paper prints.
_PREMIA = (
    *(0.8840, 0.6049, 0.8135, 0.8445, 0.7473, 0.8361, 0.8047),
    *(0.7360, 0.7968, 0.7965, 0.7423, 0.7852, 0.7813),
)
_COUNT_SUMMARY = (3685, 4879, 5373, 5552, 6432, 7316, 902.844, 0.1626)
_FIRST = CountParams(97.55820446, 30.14706672, 0.01978072, 0.5929959)
_SECOND = CountParams(141.98069243, 28.02122426, 0.02773337, 0.5723845)
_FIRST_START = CountParams(96.14042, 31.54888, 0.01927362, 0.6555556)
_SECOND_START = replace(_FIRST_START, alpha1=150, alpha2=20, beta=0.02)  # it gives no other p
_NU = 0.9039196
_SIZES = SizeParams(mu=1, delta=2, sigma=0.5, nu=_NU)
_NU_FIXED: SizePath = {
    0: (1.5, 2.5, 0.2, _NU),
    1: (1.0018065, 1.572045, 0.1476012, _NU),
    10: (0.9918480, 2.011409, 0.4177998, _NU),
    110: (0.9999930, 1.957350, 0.4856047, _NU),
}
_NU_ESTIMATED: SizePath = {
    0: (1.5, 2.5, 0.2, 0.9),
    1: (1.000203, 1.596950, 0.1515525, 0.9311160),
    100: (1.005289, 1.819941, 0.3791028, 0.9196332),
    1552: (0.9991517, 2.012381, 0.4928861, 0.904398),
}


@dataclass(frozen=True, eq=False)
class Example:
    """A value for the end of each year, from year 0. The names are the paper's."""

    year: Floats
    claims: Floats
    total: Floats
    G: Floats
    w: Floats
    phi: Floats
    omega: Floats
    frequency: Floats
    printed_severity: Floats
    tabled_severity: Floats
    severity: Floats
    joint_premium: Floats


def write_paper(folder: Path, claims: int = 1_000_000) -> list[Path]:
    """Write CSV tables and PNG figures. `claims` amounts are simulated for the sizes' EM."""
    if not FEWEST_CLAIMS <= claims <= MOST_CLAIMS:
        raise SettingsError(
            f"The paper's EM takes {FEWEST_CLAIMS:,} to {MOST_CLAIMS:,} claims, not {claims:,}."
        )
    for_counts, for_sizes = np.random.default_rng(_SEED).spawn(2)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return [
            *_write_example(folder),
            *_write_counts(folder, for_counts),
            *_write_sizes(folder, for_sizes, claims),
        ]
    except OSError as error:
        raise SettingsError(
            f"Cannot write in {folder}: {error.strerror}. Name another folder."
        ) from error


def _write_example(folder: Path) -> list[Path]:
    example = follow_example(_YEARS)
    figures = {
        "premium_path.png": _premium_path(example, _PREMIA),
        "G_and_weight.png": _count_weights(example),
        "phi_and_weight.png": _size_weights(example),
    }
    for name, figure in figures.items():
        figure.savefig(folder / name)
    table = _write_table(folder / "table1_premia.csv", _premia(example))
    return [table, *(folder / name for name in figures)]


def _write_counts(folder: Path, rng: Generator) -> list[Path]:
    """The paper's quarters are private, so these are drawn from its estimates."""
    truth = replace(_PARAMS, **asdict(_FIRST))
    counts = rng.poisson(np.add(*draw_intensities(rng, truth, _QUARTERS))).astype(np.float64)
    best = fit_counts(counts).params
    laws = {"First estimates": _FIRST, "Second estimates": _SECOND, "Fitted to the sample": best}
    picture = folder / "count_histogram.png"
    _count_histogram(counts, laws).savefig(picture)
    return [
        _write_table(folder / "table2_counts.csv", _count_summary(counts)),
        _write_table(folder / "count_estimates.csv", _count_estimates(counts, best)),
        picture,
    ]


def _write_sizes(folder: Path, rng: Generator, claims: int) -> list[Path]:
    amounts = draw_amounts(rng, _PARAMS, rng.random(claims) >= _NU)
    fixed = _size_path(amounts, _NU_FIXED, estimate_nu=False)
    estimated = _size_path(amounts, _NU_ESTIMATED, estimate_nu=True)
    runs = {"ν fixed": (fixed, _NU_FIXED), "ν estimated": (estimated, _NU_ESTIMATED)}
    picture = folder / "em_path.png"
    _em_path(runs, astuple(_SIZES)).savefig(picture)
    return [
        _write_table(folder / "table4_sizes_nu_fixed.csv", _size_steps(fixed, _NU_FIXED)),
        _write_table(folder / "table5_sizes.csv", _size_steps(estimated, _NU_ESTIMATED)),
        picture,
    ]


def follow_example(years: int) -> Example:
    """The years of Table 1, then the same pattern with every claim at the paper's mean."""
    histories = _histories(years)
    n, t = np.asarray(histories.counts, dtype=np.float64), histories.exposure
    total = histories.total(histories.amounts)
    log_g = log_odds_active(_PARAMS.counts, n, t)
    severity = posterior_severity(_PARAMS.sizes, histories)
    omega = severity.omega
    return Example(
        year=t,
        claims=n,
        total=total,
        G=np.exp(log_g),
        w=expit(-log_g),
        phi=(1 - omega) / omega,
        omega=omega,
        frequency=expected_frequency(_PARAMS.counts, n, t),
        printed_severity=_printed_severity(omega, n, total),
        tabled_severity=_printed_severity(_tabled_omega(n), n, total),
        severity=severity.mean,
        joint_premium=joint_posterior(_PARAMS, histories).pure_premium,
    )


def _printed_severity(omega: Floats, claims: Floats, total: Floats) -> Floats:
    """The paper takes the posterior mean of the rate where the mean of its inverse belongs."""
    return omega / _PARAMS.mu + (1 - omega) * (claims + _PARAMS.delta) / (total + _PARAMS.sigma)


def _tabled_omega(claims: Floats) -> Floats:
    """The weights that give Table 1: ν in year 0, then φ without its factors in the amounts."""
    nu, delta = _PARAMS.counts.nu, _PARAMS.delta
    log_phi = -logit(nu) + log_rising(delta, claims[1:]) + delta * np.log(_PARAMS.sigma)
    return np.append(nu, expit(-log_phi))


def _histories(years: int) -> Histories:
    """The policy as it stands after each year. Table 1 has only totals, so a year's claims are
    taken as equal; only the joint premium depends on that."""
    yearly = np.resize([0, 2, 1], years)
    cost, tabled = LATER_CLAIM * yearly, np.diff(TABLE_TOTALS)[:years]
    cost[: tabled.size] = tabled
    amounts = np.repeat(cost / np.maximum(yearly, 1), yearly)
    counts = np.append(0, yearly.cumsum())
    so_far = np.concatenate([amounts[:count] for count in counts])
    return Histories(counts, np.arange(years + 1.0), so_far, np.repeat(range(years + 1), counts))


def _premia(example: Example) -> _Table:
    columns = {
        "year": example.year,
        "claims": example.claims,
        "total_amount": example.total,
        "printed": _PREMIA,
        "reconstructed": example.frequency * example.tabled_severity,
        "printed_formula": example.frequency * example.printed_severity,
        "corrected": example.frequency * example.severity,
        "joint": example.joint_premium,
        "frequency": example.frequency,
        "G": example.G,
        "w": example.w,
        "phi": example.phi,
        "omega": example.omega,
    }
    return [{name: row[year] for name, row in columns.items()} for year in range(len(_PREMIA))]


def _count_summary(counts: Floats) -> _Table:
    low, first, median, third, high = np.quantile(counts, [0, 0.25, 0.5, 0.75, 1])
    mean, deviation = counts.mean(), counts.std(ddof=1)
    simulated = low, first, median, mean, third, high, deviation, deviation / mean
    names = "min", "first_quartile", "median", "mean", "third_quartile", "max", "sd", "cv"
    return [
        {"statistic": name, "printed": printed, "simulated": float(value)}
        for name, printed, value in zip(names, _COUNT_SUMMARY, simulated, strict=True)
    ]


def _count_estimates(counts: Floats, best: CountParams) -> _Table:
    """Each set of estimates, with its log-likelihood on the simulated quarters."""
    first, second = (paper_count_em(counts, start) for start in (_FIRST_START, _SECOND_START))
    rows = [
        ("printed, first start", 75, _FIRST),
        ("EM, first start", first.iterations, first.params),
        ("printed, second start", 308, _SECOND),
        ("EM, second start", second.iterations, second.params),
        ("fit_counts", None, best),
    ]
    return [
        {"source": source, "iterations": iterations}
        | asdict(params)
        | {"loglik": float(log_pmf(params, counts, 1.0).sum())}
        for source, iterations, params in rows
    ]


def _size_path(amounts: Floats, printed: SizePath, *, estimate_nu: bool) -> SizePath:
    run = paper_size_em(amounts, SizeParams(*printed[0]), estimate_nu=estimate_nu)
    return dict(enumerate(map(astuple, run.trace)))


def _size_steps(path: SizePath, printed: SizePath) -> _Table:
    """The iterations that the paper prints; its last stands beside the last one here."""
    *early, last = printed
    pairs = [*((step, min(step, max(path))) for step in early), (last, max(path))]
    return [
        {"source": source, "iteration": step} | asdict(SizeParams(*steps[step]))
        for theirs, ours in pairs
        for source, steps, step in (("printed", printed, theirs), ("simulated", path, ours))
    ]


def _write_table(path: Path, rows: _Table) -> Path:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(rows[0])
        for row in rows:
            writer.writerow(f"{v:.8g}" if isinstance(v, float) else v for v in row.values())
    return path


def _premium_path(example: Example, printed: Sequence[float]) -> Figure:
    figure, (early, late) = _panels("Premium of a policy with 0, 2, 1, 0, 2, 1, … claims a year")
    lines = [
        ("Printed formula", example.frequency * example.printed_severity, _ORANGE),
        ("Corrected (product)", example.frequency * example.severity, _BLUE),
        ("Joint", example.joint_premium, _GREEN),
    ]
    for label, premium, colour in lines:
        early.plot(premium[: len(printed)], ".-", color=colour, label=label)
        late.plot(premium, color=colour, linewidth=1)
    rebuilt = (example.frequency * example.tabled_severity)[: len(printed)]
    early.plot(rebuilt, ":", color=_GREY, label="Printed formula, φ without amounts")
    early.plot(printed, "o", color="black", fillstyle="none", label="Table 1 as printed")
    early.set(title="The years of Table 1", xlabel="Year", ylabel="Premium")
    late.set(title="Continued with claims of 1.3 each", xlabel="Year", ylabel="Premium")
    early.legend(frameon=False, loc="lower right", fontsize="small")
    return figure


def _count_weights(example: Example) -> Figure:
    figure, (odds, weight) = _panels("What the counts say about the unforeseeable stream")
    odds.plot(example.G[: _YEARS_OF_G + 1], ".-", color=_BLUE)
    weight.plot(example.w[: _YEARS_OF_G + 1], ".-", color=_BLUE)
    odds.set(title="Odds that it is active", xlabel="Year", ylabel="G")
    weight.set(title="Probability that it is dormant", xlabel="Year", ylabel="w = 1 / (1 + G)")
    return figure


def _size_weights(example: Example) -> Figure:
    figure, (odds, weight) = _panels("What the amounts say about the policy's size law")
    odds.semilogy(example.phi, color=_BLUE)
    weight.plot(example.omega, color=_BLUE)
    odds.set(title="Odds that it is unforeseeable", xlabel="Year", ylabel="φ (log scale)")
    weight.set(title="Probability that it is historical", xlabel="Year", ylabel="ω = 1 / (1 + φ)")
    return figure


def _em_path(runs: Mapping[str, tuple[SizePath, SizePath]], truth: Sequence[float]) -> Figure:
    """`runs` holds, for each variant, its path here and the points that the paper prints."""
    figure, panels = _panels("The EM's path on simulated claim sizes", rows=2)
    for place, (axes, symbol) in enumerate(zip(panels, _SYMBOLS.values(), strict=True)):
        axes.axhline(truth[place], color=_GREY, linestyle=":", label="True value")
        for (name, (path, printed)), colour in zip(runs.items(), (_BLUE, _ORANGE), strict=True):
            axes.plot(*_after_the_start(path, place), color=colour, label=name)
            points = _after_the_start(printed, place)
            axes.plot(*points, "o", color=colour, fillstyle="none", label=f"{name}, as printed")
        axes.set(xscale="log", xlabel="Iteration (log scale)", ylabel=symbol)
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=5, frameon=False)
    return figure


def _count_histogram(counts: Floats, laws: Mapping[str, CountParams]) -> Figure:
    title = f"{counts.size} quarters drawn from the paper's first estimates"
    figure, (axes,) = _panels(title, columns=1)
    _, edges, _ = axes.hist(counts, bins=20, color="#d9d9d9", edgecolor="white")
    claims = np.arange(round(0.85 * counts.min()), round(1.1 * counts.max()))
    for (label, params), colour in zip(laws.items(), (_BLUE, _ORANGE, _GREEN), strict=True):
        quarters = counts.size * (edges[1] - edges[0]) * np.exp(log_pmf(params, claims, 1.0))
        axes.plot(claims, quarters, color=colour, label=label)
    axes.set(xlabel="Claims in a quarter", ylabel="Quarters")
    axes.legend(frameon=False)
    return figure


def _after_the_start(path: SizePath, place: int) -> tuple[list[int], list[float]]:
    iterations = [iteration for iteration in path if iteration > 0]
    return iterations, [path[iteration][place] for iteration in iterations]


def _panels(title: str, rows: int = 1, columns: int = 2) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, 1.5 + 2.7 * rows), dpi=130, layout="constrained")
    figure.suptitle(title, fontweight="bold")
    figure.subplots(rows, columns)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, figure.axes
