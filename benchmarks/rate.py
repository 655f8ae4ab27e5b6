"""The time and memory of `premia rate`, beside those of a run on as many policies.

    python benchmarks/rate.py [--policies 1000000]

The book has one year of cover and six rating factors, two of them numeric, as CSV. The risks rated
are its own policies with their years and claims, so each must get its published premium.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

from premia.sql.storage.workspace import Workspace

COMMAND = str(Path(sys.executable).with_name("premia"))
SETTINGS = """\
[exposures]
files = ["cover.csv"]
[claims]
files = ["claims.csv"]
[model]
rating_factors = ["region", "fuel", "brand", "use"]
numeric_factors = ["age", "power"]
[pricing]
limit = 1_000_000
fixed_expense = 40
"""


def write_book(folder: Path, policies: int) -> None:
    rng = np.random.default_rng(0)
    age, power = rng.integers(18, 90, policies), rng.integers(40, 160, policies)
    sizes = {"region": 20, "fuel": 2, "brand": 10, "use": 3}
    codes = {name: rng.integers(size, size=policies) for name, size in sizes.items()}
    effects = sum(rng.normal(0, 0.15, sizes[name])[own] for name, own in codes.items())
    tariff = np.exp(np.exp(-(age - 18) / 6) + 0.3 * np.log(power / 80) + effects)
    claims = rng.poisson(0.07 * tariff * rng.gamma(2, 0.5, policies))
    risks = pd.DataFrame({"policy_id": np.arange(policies), "age": age, "power": power} | codes)
    risks.assign(period=2024).to_csv(folder / "cover.csv", index=False)
    risks.assign(years=1, claims=claims).to_csv(folder / "risks.csv", index=False)
    owners = np.repeat(np.arange(policies), claims)
    amounts = (1200 * (power[owners] / 80) ** 0.4 * rng.lognormal(0, 1, owners.size)).round(2)
    listed = pd.DataFrame({"policy_id": owners, "period": 2024, "amount": amounts})
    listed.to_csv(folder / "claims.csv", index=False)
    (folder / "premia.toml").write_text(SETTINGS, encoding="utf-8")
    for file in folder.iterdir():
        os.utime(file, (0, 0))  # or premia would wait for it to settle


def measured(folder: Path, *arguments: str) -> tuple[float, float]:
    """Seconds on the clock, and of CPU."""
    start = time.perf_counter()
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen([COMMAND, *arguments, "--json"], cwd=folder, stdout=output)
        _, _, used = os.wait4(process.pid, 0)
        output.seek(0)
        if error := json.load(output).get("error"):
            sys.exit(error)
    seconds, cpu = time.perf_counter() - start, used.ru_utime + used.ru_stime
    print(f"{arguments[0]}: {seconds:.1f} s, {cpu:.1f} s of CPU, {used.ru_maxrss / 1024:,.0f} MB")
    return seconds, cpu


def largest_difference(folder: Path) -> float:
    warehouse = Workspace(folder / "premia-workspace").warehouse_file
    with duckdb.connect(warehouse, read_only=True) as connection:
        [(largest,)] = connection.execute(
            "SELECT max(abs(rated.premium / premia.premium - 1)) "
            "FROM read_csv(?, types = {'policy_id': 'VARCHAR'}) AS rated "
            "JOIN premia USING (policy_id)",
            [str(folder / "rated.csv")],
        ).fetchall()
    return largest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policies", type=int, default=1_000_000)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # In a process of its own, since a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_book, folder, parser.parse_args().policies).result()
        run = measured(folder, "run")
        rate = measured(folder, "rate", "risks.csv", "--output", "rated.csv", "--version", "1")
        print(f"rate over run: {rate[0] / run[0]:.2f} in time, {rate[1] / run[1]:.2f} in CPU")
        print(f"largest difference from a published premium: {largest_difference(folder):.1e}")


if __name__ == "__main__":
    main()
