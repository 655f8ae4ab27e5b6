"""Regenerates the paper's tables and figures, each beside what the paper prints."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple, replace
from pathlib import Path

import numpy as np
from numpy.random import Generator

from ...core.arrays import Floats
from ...core.errors import SettingsError
from ...core.fitting.count_fit import fit_counts
from ...core.fitting.paper_em import paper_count_em, paper_size_em
from ...core.model.counts import log_pmf
from ...core.model.params import CountParams, SizeParams
from ...core.model.simulation import draw_amounts, draw_intensities
from ...core.studies import paper_example
from . import paper_figures
from .paper_figures import SizePath

Table = list[dict[str, str | float | None]]

FEWEST_CLAIMS, MOST_CLAIMS = 1_000, 10_000_000
_SEED, _YEARS, _QUARTERS = 0, 300, 180

# What the paper prints, from here to the first function.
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
    example = paper_example.follow_example(_YEARS)
    figures = {
        "premium_path.png": paper_figures.premium_path(example, _PREMIA),
        "G_and_weight.png": paper_figures.count_weights(example),
        "phi_and_weight.png": paper_figures.size_weights(example),
    }
    for name, figure in figures.items():
        figure.savefig(folder / name)
    table = _write_table(folder / "table1_premia.csv", _premia(example))
    return [table, *(folder / name for name in figures)]


def _write_counts(folder: Path, rng: Generator) -> list[Path]:
    """The paper's quarters are private, so these are drawn from its estimates."""
    truth = replace(paper_example.PARAMS, **asdict(_FIRST))
    counts = rng.poisson(np.add(*draw_intensities(rng, truth, _QUARTERS))).astype(np.float64)
    best = fit_counts(counts).params
    laws = {"First estimates": _FIRST, "Second estimates": _SECOND, "Fitted to the sample": best}
    picture = folder / "count_histogram.png"
    paper_figures.count_histogram(counts, laws).savefig(picture)
    return [
        _write_table(folder / "table2_counts.csv", _count_summary(counts)),
        _write_table(folder / "count_estimates.csv", _count_estimates(counts, best)),
        picture,
    ]


def _write_sizes(folder: Path, rng: Generator, claims: int) -> list[Path]:
    amounts = draw_amounts(rng, paper_example.PARAMS, rng.random(claims) >= _NU)
    fixed = _size_path(amounts, _NU_FIXED, estimate_nu=False)
    estimated = _size_path(amounts, _NU_ESTIMATED, estimate_nu=True)
    runs = {"ν fixed": (fixed, _NU_FIXED), "ν estimated": (estimated, _NU_ESTIMATED)}
    picture = folder / "em_path.png"
    paper_figures.em_path(runs, astuple(_SIZES)).savefig(picture)
    return [
        _write_table(folder / "table4_sizes_nu_fixed.csv", _size_steps(fixed, _NU_FIXED)),
        _write_table(folder / "table5_sizes.csv", _size_steps(estimated, _NU_ESTIMATED)),
        picture,
    ]


def _premia(example: paper_example.Example) -> Table:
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


def _count_summary(counts: Floats) -> Table:
    low, first, median, third, high = np.quantile(counts, [0, 0.25, 0.5, 0.75, 1])
    mean, deviation = counts.mean(), counts.std(ddof=1)
    simulated = low, first, median, mean, third, high, deviation, deviation / mean
    names = "min", "first_quartile", "median", "mean", "third_quartile", "max", "sd", "cv"
    return [
        {"statistic": name, "printed": printed, "simulated": float(value)}
        for name, printed, value in zip(names, _COUNT_SUMMARY, simulated, strict=True)
    ]


def _count_estimates(counts: Floats, best: CountParams) -> Table:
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


def _size_steps(path: SizePath, printed: SizePath) -> Table:
    """The iterations that the paper prints; its last stands beside the last one here."""
    *early, last = printed
    pairs = [*((step, min(step, max(path))) for step in early), (last, max(path))]
    return [
        {"source": source, "iteration": step} | asdict(SizeParams(*steps[step]))
        for theirs, ours in pairs
        for source, steps, step in (("printed", printed, theirs), ("simulated", path, ours))
    ]


def _write_table(path: Path, rows: Sequence[Mapping[str, str | float | None]]) -> Path:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(rows[0])
        for row in rows:
            writer.writerow(f"{v:.8g}" if isinstance(v, float) else v for v in row.values())
    return path
