"""Draws the paper's figures."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...core.arrays import Floats
from ...core.model.counts import log_pmf
from ...core.model.params import CountParams
from ...core.studies.paper_example import Example

_BLUE, _ORANGE, _GREEN, _GREY = "#0072b2", "#d55e00", "#009e73", "#666666"
_SYMBOLS = {"mu": "μ", "delta": "δ", "sigma": "σ", "nu": "ν"}
_YEARS_OF_G = 60  # it has settled by then, and its three-year cycle can still be seen

SizePath = Mapping[int, Sequence[float]]  # iteration → μ, δ, σ, ν


def premium_path(example: Example, printed: Sequence[float]) -> Figure:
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


def count_weights(example: Example) -> Figure:
    figure, (odds, weight) = _panels("What the counts say about the unforeseeable stream")
    odds.plot(example.G[: _YEARS_OF_G + 1], ".-", color=_BLUE)
    weight.plot(example.w[: _YEARS_OF_G + 1], ".-", color=_BLUE)
    odds.set(title="Odds that it is active", xlabel="Year", ylabel="G")
    weight.set(title="Probability that it is dormant", xlabel="Year", ylabel="w = 1 / (1 + G)")
    return figure


def size_weights(example: Example) -> Figure:
    figure, (odds, weight) = _panels("What the amounts say about the policy's size law")
    odds.semilogy(example.phi, color=_BLUE)
    weight.plot(example.omega, color=_BLUE)
    odds.set(title="Odds that it is unforeseeable", xlabel="Year", ylabel="φ (log scale)")
    weight.set(title="Probability that it is historical", xlabel="Year", ylabel="ω = 1 / (1 + φ)")
    return figure


def em_path(runs: Mapping[str, tuple[SizePath, SizePath]], truth: Sequence[float]) -> Figure:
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


def count_histogram(counts: Floats, laws: Mapping[str, CountParams]) -> Figure:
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
