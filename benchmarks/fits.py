"""The size and count fits beside their peers: time, peak memory and the likelihood reached.

    python benchmarks/fits.py [--size 1000000] [--repeats 5] [--without-r]

Each contender runs in a process of its own, on the same data, with one thread. Imports and
reading the data are not timed, but do count towards peak memory. R runs once.
"""

import argparse
import importlib.util
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

HERE = Path(__file__).parent
NU = 0.9039196
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

# Does the work, and returns the log-likelihood if the method has one.
Job = Callable[[], float | None]


class Timing(NamedTuple):
    seconds: float
    megabytes: float
    loglik: float | None


def write_data(folder: Path, size: int) -> None:
    # On some small samples R's root finder runs off to infinity; it is then shown as skipped.
    rng = np.random.default_rng(1)
    historical = rng.random(size) < NU
    amounts = np.where(historical, rng.exponential(1, size), 0.5 * rng.pareto(2, size))
    exposure = rng.uniform(0.25, 10, size)
    intensity = rng.gamma(1.5 + 2 * (rng.random(size) >= 0.8), 1 / 15)
    counts = rng.poisson(intensity * exposure)
    for name, values in (("amounts", amounts), ("exposure", exposure), ("counts", counts)):
        values.astype(np.float64).tofile(folder / f"{name}.f64")


def read(folder: Path, *names: str) -> list[np.ndarray]:
    return [np.fromfile(folder / f"{name}.f64") for name in names]


def premia_sizes(folder: Path) -> Job:
    from premia.core.fitting.size_fit import fit_sizes

    (y,) = read(folder, "amounts")
    return lambda: fit_sizes(y).loglik


def scipy_sizes(folder: Path) -> Job:
    from scipy.optimize import minimize
    from scipy.special import expit, logit

    (y,) = read(folder, "amounts")

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        (mu, delta, sigma), nu = np.exp(x[:3]), expit(x[3])
        span = np.log1p(y / sigma)
        first = np.log(nu * mu) - mu * y
        total = np.logaddexp(first, np.log((1 - nu) * delta / sigma) - (delta + 1) * span)
        tau = np.exp(first - total)
        score = [
            tau @ (1 - mu * y),
            (1 - tau) @ (1 - delta * span),
            (1 - tau) @ ((delta + 1) * y / (sigma + y) - 1),
            tau.sum() - nu * y.size,
        ]
        return -total.mean(), -np.array(score) / y.size

    start = [*np.log([1.5, 2.5, 0.2]), logit(0.9)]
    # The default tolerance stops visibly short of the maximum.
    return lambda: -y.size * minimize(loss, start, jac=True, method="BFGS", tol=1e-7).fun


def premia_counts(folder: Path) -> Job:
    from premia.core.fitting.count_fit import fit_counts
    from premia.core.model.counts import expected_frequency

    n, t = read(folder, "counts", "exposure")

    def job() -> float:
        fit = fit_counts(n, t)
        expected_frequency(fit.params, n, t)
        return fit.loglik

    return job


def statsmodels_counts(folder: Path) -> Job:
    from statsmodels.discrete.discrete_model import NegativeBinomial

    n, t = read(folder, "counts", "exposure")

    def job() -> float:
        fit = NegativeBinomial(n, np.ones((n.size, 1)), exposure=t).fit(disp=0)
        conjugate_update(n, t, np.exp(fit.params[0]), 1 / fit.params[1])
        return fit.llf

    return job


def glum_counts(folder: Path) -> Job:
    """glum takes the dispersion as given, so this is its Poisson mean and a shape by moments."""
    from glum import GeneralizedLinearRegressor

    n, t = read(folder, "counts", "exposure")

    def job() -> None:
        model = GeneralizedLinearRegressor(family="poisson", fit_intercept=False)
        mean = np.exp(model.fit(np.ones((n.size, 1)), n, offset=np.log(t)).coef_[0])
        shape = ((mean * t) ** 2).sum() / ((n - mean * t) ** 2 - n).sum()
        conjugate_update(n, t, mean, shape)

    return job


def conjugate_update(n: np.ndarray, t: np.ndarray, mean: float, shape: float) -> np.ndarray:
    return (shape + n) / (shape / mean + t)


JOBS = {
    job.__name__: job
    for job in (premia_sizes, scipy_sizes, premia_counts, statsmodels_counts, glum_counts)
}


def run(*command: object) -> tuple[str, float]:
    """A command's output and its peak memory in megabytes."""
    child = subprocess.Popen(
        [str(word) for word in command], stdout=subprocess.PIPE, env=os.environ | ONE_THREAD
    )
    assert child.stdout is not None
    output = child.stdout.read().decode()
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise ChildProcessError(f"exit status {child.returncode}")
    return output, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def in_python(job: str, package: str, folder: Path, repeats: int) -> Timing:
    if importlib.util.find_spec(package) is None:
        raise ChildProcessError(f"{package} is not installed")
    output, peak = run(sys.executable, __file__, "--job", job, folder, "--repeats", repeats)
    seconds, loglik = json.loads(output)
    return Timing(seconds, peak, loglik)


def paper_em_in_r(folder: Path) -> Timing:
    """The script prints seven digits, and the log-likelihood is that of those."""
    from premia.core.model.params import SizeParams
    from premia.core.model.sizes import log_density

    output, peak = run("Rscript", HERE / "paper_em.R", folder / "amounts.f64", "free", 5000)
    _, _, seconds, _, *estimates = output.split()
    params = SizeParams(*map(float, estimates))
    return Timing(float(seconds), peak, log_density(params, *read(folder, "amounts")).sum())


def counts_in_r(method: str, folder: Path) -> Timing:
    output, peak = run("Rscript", HERE / "count_peers.R", folder, method)
    seconds, loglik = output.split()
    return Timing(float(seconds), peak, None if loglik == "NA" else float(loglik))


def show(title: str, contenders: dict[str, Callable[[], Timing]], with_r: bool) -> None:
    """The first contender is premia, which the others' times are divided by."""
    print(f"\n{title}\n\n| method | seconds | times premia's | peak MB | log-likelihood |")
    print("| --- | --- | --- | --- | --- |")
    ours = None
    for name, measure in contenders.items():
        if name.startswith("R ") and not with_r:
            continue
        try:
            seconds, peak, loglik = measure()
        except ChildProcessError as cause:
            if ours is None:
                raise
            print(f"| {name} | skipped: {cause} | | | |", flush=True)
            continue
        ours = ours or seconds
        reached = "none" if loglik is None else f"{loglik:,.3f}"
        print(
            f"| {name} | {seconds:.3f} | {seconds / ours:.1f} | {peak:.0f} | {reached} |",
            flush=True,
        )


def compare(folder: Path, size: int, repeats: int, with_r: bool) -> None:
    def python(job: str, package: str) -> Callable[[], Timing]:
        return lambda: in_python(job, package, folder, repeats)

    sizes = {
        "premia `fit_sizes`, all starts": python("premia_sizes", "premia"),
        "SciPy BFGS, analytic gradient, one start": python("scipy_sizes", "scipy"),
        "R with the paper's EM, one start": lambda: paper_em_in_r(folder),
    }
    counts = {
        "premia `fit_counts`, two streams, all starts": python("premia_counts", "premia"),
        "statsmodels negative binomial": python("statsmodels_counts", "statsmodels"),
        "glum Poisson mean, shape by moments": python("glum_counts", "glum"),
        "R MASS `glm.nb`": lambda: counts_in_r("glm.nb", folder),
        "R actuar `cm`, Bühlmann–Straub": lambda: counts_in_r("cm", folder),
    }
    show(f"Sizes of {size:,} claims, ν estimated", sizes, with_r)
    show(f"Counts and posterior frequencies of {size:,} policies", counts, with_r)


def time_job(job: Job, repeats: int) -> None:
    seconds, loglik = [], None
    for _ in range(repeats):
        started = time.perf_counter()
        loglik = job()
        seconds.append(time.perf_counter() - started)
    print(json.dumps([statistics.median(seconds), loglik]))


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the fits beside their peers.")
    parser.add_argument("--size", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--without-r", action="store_true")
    parser.add_argument("--job", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        time_job(JOBS[options.job[0]](Path(options.job[1])), options.repeats)
        return
    with_r = not options.without_r and shutil.which("Rscript") is not None
    print(f"Medians of {options.repeats} runs;", "R runs once." if with_r else "R is left out.")
    with tempfile.TemporaryDirectory() as folder:
        write_data(Path(folder), options.size)
        compare(Path(folder), options.size, options.repeats, with_r)


if __name__ == "__main__":
    main()
