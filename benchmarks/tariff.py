"""How well the tariff predicts, on public portfolios and on books whose truth is known.

    python benchmarks/tariff.py [--data FOLDER] [--policies N] [--seeds 5] [STUDY...]

The studies are fremotor2, noise, pg16, lgpif, freMTPL2, realbook, longtail and scale. FOLDER has a
folder for each public portfolio. freMTPL2 goes through `premia run` and `premia rate`, and the
others through a run's steps, without Prefect or the bootstrap.
"""

import argparse
import itertools
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from premia.tasks.executors import Runner

from quick_pricing import quickly

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from premia.core.settings import Settings
from premia.core.studies.backtest import UnitTotals, buhlmann_straub, poisson_deviance
from premia.sql.storage.workspace import Workspace
from premia.tasks.studies import backtest
from premia.tasks.studies.holdout import hold_out

import longtail
from level import as_movements, load, price
from realbook import LIMIT, Book, Effects, simulate

STUDIES = ["fremotor2", "noise", "pg16", "lgpif", "freMTPL2", "realbook", "longtail"]
FREMOTOR2 = ["Usage", "VehType", "VehPower"]
PG16 = ["Area", "BusinessType", "Deduc", "FleetMgt", "PolicyAgeCateg", "VehiclAge", "VehiclPower"]
LGPIF = ["Fire5", "TypeCity", "TypeCounty", "TypeSchool", "TypeTown", "TypeVillage"]
FREMTPL2 = {
    "rating_factors": ["Area", "Region", "VehBrand", "VehGas"],
    "numeric_factors": ["BonusMalus", "Density", "DrivAge", "VehAge", "VehPower"],
}
REALBOOK = {"rating_factors": ["region"], "numeric_factors": ["driver_age", "power"]}


@contextmanager
def loaded(tables: dict[str, pd.DataFrame], **sections: Any) -> Iterator[Workspace]:
    with tempfile.TemporaryDirectory() as folder:
        yield load(Path(folder), tables, **sections)


def held_out(workspace: Workspace, **sections: Any) -> dict[str, Any]:
    """The backtest's figures, with each policy's deviance under `priced`."""
    with quickly():
        version, holdout = hold_out(workspace, Settings.model_validate(sections), 1, Runner())
    expected = backtest.Predictions.of(version, holdout).rate("priced", "frequency")
    expected *= holdout.total("rated")
    models = backtest.score(version, holdout)["models"]
    return {name: own["poisson_deviance"] for name, own in models.items()} | {
        "losses": poisson_deviance(holdout.total("claims"), expected),
        "kappa": version.prices.terms["all"].basis.kappa,
    }


def fremotor2(data: Path, *, noise: int = 0) -> dict[str, Any]:
    """Each factor of noise has ten categories, and stays with its policy."""
    names = {"IDpol": "policy_id", "Year": "period", "Expo": "exposure", "NbClaim": "claim_count"}
    cover = pd.read_parquet(data / "fremotor2/fremotor2freq9907b.parquet").rename(columns=names)
    unit = pd.factorize(cover.policy_id)[0]
    draws = np.random.default_rng(0).integers(10, size=(noise, unit.max() + 1))
    extra = {f"noise{n}": own[unit] for n, own in enumerate(draws)}
    model = {"rating_factors": [*FREMOTOR2, *extra]}
    with loaded({"exposures": cover.assign(**extra)}, model=model) as workspace:
        return held_out(workspace, model=model)


def with_and_without_factors(name: str, data: Path) -> None:
    """Counts alone, with no factors and with some."""
    if name == "pg16":
        cover = pd.read_parquet(data / "pg16/pg16trainpol.parquet")
        names = {"PolicyID": "policy_id", "Exposure": "exposure", "ClaimNb": "claim_count"}
    else:
        cover = pd.read_csv(data / "lgpif/Insample.csv")
        names = {"PolicyNum": "policy_id", "Freq": "claim_count"}
    factors, names = PG16 if name == "pg16" else LGPIF, names | {"Year": "period"}
    cover = cover[[*names, *factors]].rename(columns=names)
    reading = {"exposures": {"overlaps": "add"}, "model": {"rating_factors": factors}}
    with loaded({"exposures": cover}, **reading) as workspace:
        without, rated = (
            held_out(workspace, model={"rating_factors": own})["losses"] for own in ([], factors)
        )
    error = (rated - without).std(ddof=1) / np.sqrt(rated.size)
    print(
        f"{name}: {without.mean():.5f} without factors, {rated.mean():.5f} with {len(factors)}; "
        f"the difference has a standard error of {error:.5f}"
    )


def fremtpl2(data: Path) -> None:
    rows = pd.read_parquet(data / "freMTPL2/freMTPL2freq.parquet")
    rows = rows.assign(claim_count=rows.ClaimNb.clip(upper=4), period="2013")
    rows = rows.assign(exposure=rows.pop("Exposure").clip(upper=1), policy_id=rows.pop("IDpol"))
    is_fitted = np.random.default_rng(0).random(len(rows)) < 0.8
    rest = rows[~is_fitted]
    for model in ({}, FREMTPL2):
        with tempfile.TemporaryDirectory() as folder:
            seconds = whole_run(Path(folder), rows[is_fitted], model)
            rest[[*itertools.chain(*FREMTPL2.values())]].to_parquet(f"{folder}/risks.parquet")
            os.utime(f"{folder}/risks.parquet", (0, 0))
            premia(Path(folder), "rate", "risks.parquet", "--output", "rated.parquet")
            frequency = pd.read_parquet(f"{folder}/rated.parquet").frequency.to_numpy()
        deviance = poisson_deviance(rest.claim_count, frequency * rest.exposure).mean()
        factors = sum(map(len, model.values()))
        print(f"freMTPL2, {factors} factors: {100 * deviance:.3f}, in {seconds:.0f} CPU seconds")


def whole_run(folder: Path, cover: pd.DataFrame, model: dict[str, list[str]]) -> float:
    """The CPU seconds of `premia run`."""
    cover.to_parquet(folder / "cover.parquet", index=False)
    os.utime(folder / "cover.parquet", (0, 0))
    lines = ["[exposures]", 'files = ["cover.parquet"]', "[model]"]
    lines += [f"{name} = {json.dumps(factors)}" for name, factors in model.items()]
    (folder / "premia.toml").write_text("\n".join(lines), encoding="utf-8")
    before = os.times()
    premia(folder, "run")
    return sum(os.times()[2:4]) - sum(before[2:4])


def premia(folder: Path, *arguments: str) -> None:
    command = [Path(sys.executable).with_name("premia"), *arguments, "--workspace", "workspace"]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)


def _splines(values: pd.Series) -> np.ndarray:
    inner = np.quantile(values, [0.25, 0.5, 0.75])
    knots = np.r_[[values.min()] * 4, inner, [values.max()] * 4]
    return BSpline.design_matrix(values.to_numpy(float), knots, 3).toarray()[:, 1:]


def spline_rival(book: Book) -> pd.Series:
    """Spline GLMs of frequency and of capped cost, times Bühlmann–Straub, by policy."""
    from glum import GeneralizedLinearRegressor

    cover = book.cover.reset_index(drop=True)
    years = ((cover.end_date.clip(upper=book.valuation) - cover.start_date).dt.days + 1) / 365.25
    claims = book.latest().query("amount > 0").merge(cover.reset_index(), on="policy_id")
    claims = claims[claims.accident_date.between(claims.start_date, claims.end_date)]
    counts = np.bincount(claims["index"], minlength=len(cover))
    regions = pd.get_dummies(cover.region, dtype=float)
    x = np.hstack([_splines(cover.driver_age), _splines(np.log(cover.power)), regions])
    frequency = GeneralizedLinearRegressor(family="poisson", alpha=0.1 / years.sum())
    frequency = frequency.fit(x, counts / years, sample_weight=years).predict(x)
    capped = claims.amount.clip(upper=claims.amount.quantile(0.98))
    severity = GeneralizedLinearRegressor(family="gamma", alpha=0.1 / len(claims))
    severity = severity.fit(x[claims["index"]], capped).predict(x)
    unit, ids = pd.factorize(cover.policy_id)
    experience = buhlmann_straub(
        UnitTotals.of(unit, counts, (years * frequency).to_numpy(), ids.size)
    )[unit]
    rates = cover.assign(with_severity=frequency * experience * severity)
    rates = rates.assign(without=frequency * experience).sort_values("start_date")
    return rates.drop_duplicates("policy_id", keep="last").set_index("policy_id")


def one_realbook(seed: int, policies: int) -> dict[str, float]:
    book, own = simulate(Effects(), seed, policies), {"pricing": {"limit": LIMIT}}
    tables, reading = as_movements(book)
    with loaded(tables, model=REALBOOK, **reading, **own) as workspace:
        premium = price(workspace, model=REALBOOK, **own).premia.premium
    truth = book.policy_truth.cost
    rival = spline_rival(book).loc[truth.index]

    def levelled(rates: pd.Series) -> pd.Series:
        return rates[truth.index] * truth.sum() / rates[truth.index].sum()

    def error(rates: pd.Series) -> float:
        return float(np.sqrt(((levelled(rates) - truth) ** 2).mean()) / truth.mean())

    groups = {
        "drivers under 25": rival.driver_age < 25,
        "power under 55": rival.power < 55,
        "power over 125": rival.power > 125,
    }
    return {
        "level": premium.sum() / truth.sum(),
        **{name: levelled(premium)[own].sum() / truth[own].sum() for name, own in groups.items()},
        "error": error(premium),
        "of the splines": error(rival.with_severity),
        "of those of frequency alone": error(rival.without),
    }


def one_longtail(seed: int, policies: int) -> dict[str, float]:
    """Premium over true cost with the level set aside.

    The error is the root mean square of its log over the 27 classes, weighted by their policies.
    """
    book, found = longtail.simulate(longtail.Effects(), seed, policies), {}
    factors, cost = list(longtail.FACTORS), book.truth.cost
    own = {"model": {"rating_factors": factors}, "pricing": {"limit": longtail.LIMIT}}
    risks = book.cover.drop_duplicates("policy_id").set_index("policy_id").loc[cost.index]
    sizes = risks.groupby(factors, observed=True).size()

    def ratios(premium: pd.Series, by: str | list[str]) -> pd.Series:
        shares = risks.assign(premium=premium / premium.sum(), cost=cost / cost.sum())
        sums = shares.groupby(by, observed=True)[["premium", "cost"]].sum()
        return sums.premium / sums.cost

    for name, without in (("with types", []), ("without", ["claim_type"])):
        tables = {"exposures": book.cover, "claims": book.movements.drop(columns=without)}
        with loaded(tables, claims={"rows": "movements"}, **own) as workspace:
            premium = price(workspace, **own).premia.premium.rename(index=int)[cost.index]
        squares = np.log(ratios(premium, factors)) ** 2
        found[f"error {name}"] = float(np.sqrt(np.average(squares, weights=sizes)))
        found[f"unweighted {name}"] = float(np.sqrt(squares.mean()))
        for factor, category in (("area", "rural"), ("area", "city"), ("age", "young")):
            found[f"{category} {name}"] = ratios(premium, factor)[category]
    return found


def scale(policies: int) -> None:
    """Ten factors, so that nearly every policy is a class of its own."""
    rng = np.random.default_rng(0)
    levels = {f"c{n}": size for n, size in enumerate((2, 5, 8, 12, 40))}
    numbers = {f"x{n}": size for n, size in enumerate((10, 30, 70, 100, 2000))}
    cover = pd.DataFrame({n: rng.integers(k, size=policies) for n, k in (levels | numbers).items()})
    rate = np.exp(0.3 * cover.c0 + np.sin(cover.x2 / 20) / 2 + cover.c0 * cover.x0 / 20 - 3)
    cover["claim_count"] = rng.poisson(rate * rng.gamma(2, 0.5, policies))
    cover = cover.assign(policy_id=np.arange(policies), period="2024", exposure=1.0)
    model = {"rating_factors": list(levels), "numeric_factors": list(numbers)}
    start = time.process_time()
    with loaded({"exposures": cover}, model=model) as workspace:
        price(workspace, model=model)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{policies:,} policies: {time.process_time() - start:.0f} CPU s, {gigabytes:.1f} GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=STUDIES)
    parser.add_argument("--data", type=Path, default=Path("data"))
    parser.add_argument("--policies", type=int)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=1)
    given = parser.parse_args()
    for study in given.studies:
        if study in ("fremotor2", "noise"):
            found = fremotor2(given.data, noise=5 * (study == "noise"))
            print(study, ", ".join(f"{n} {v:.5f}" for n, v in found.items() if n != "losses"))
        elif study == "freMTPL2":
            fremtpl2(given.data)
        elif study in ("realbook", "longtail"):
            one, usual = (one_realbook, 200_000) if study == "realbook" else (one_longtail, 80_000)
            seeds = range(given.first_seed, given.first_seed + given.seeds)
            found = pd.DataFrame([one(seed, given.policies or usual) for seed in seeds], seeds)
            print(pd.concat([found, found.mean().to_frame("mean").T]).round(3).to_string())
        elif study == "scale":
            scale(given.policies or 200_000)
        else:
            with_and_without_factors(study, given.data)


if __name__ == "__main__":
    main()
