"""Has a released premia make the workspaces that every later release must open.

    python tests/releases/make_workspaces.py /path/to/the/release/bin/premia

Run it once for each release, and never again. The books are drawn here, so that nothing of today's
code goes into them.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path
from shutil import rmtree

import numpy as np

FILES = '[exposures]\nfiles = ["inbox/exposures_*"]\n[claims]\nfiles = ["inbox/claims_*"]\n'
LENIENT = "max_rate_change = 5\nmax_imbalance = 5\nmin_completeness = 0.1\nmax_quarantined = 0.5\n"
CLAIMS = "policy_id,claim_id,accident_date,amount"
KEPT = ("premia.toml", "inbox", "workspace/warehouse.duckdb", "workspace/published")


class Folder:
    """Its path and the login are stored in the warehouse, so both are neutral."""

    path = Path(tempfile.gettempdir()) / "premia-fixture"

    def __init__(self, command):
        self.command = command

    def __call__(self, *arguments, expect=0):
        ran = subprocess.run(
            [self.command, *map(str, arguments), "--workspace", "workspace", "--json"],
            cwd=self.path,
            env=os.environ | {"LOGNAME": "fixture"},
            stdout=subprocess.PIPE,
        )
        assert ran.returncode == expect, ran.stdout.decode()
        return json.loads(ran.stdout)

    def write(self, name, *lines):
        (self.path / name).write_text("\n".join(lines) + "\n")

    def pack(self, target):
        def anonymous(member):
            return member.replace(uid=0, gid=0, uname="", gname="", mtime=10**9, deep=False)

        packed = io.BytesIO()
        with tarfile.open(fileobj=packed, mode="w:xz") as archive:
            for name in KEPT:
                archive.add(self.path / name, name, filter=anonymous)
        with target.open("xb") as file:
            file.write(packed.getvalue())


@contextmanager
def empty_folder(command):
    Folder.path.mkdir()
    try:
        (Folder.path / "inbox").mkdir()
        yield Folder(command)
    finally:
        rmtree(Folder.path)


class Policies:
    """Both streams, with claims so frequent that a few hundred policies show them."""

    def __init__(self, count, seed):
        self.rng = np.random.default_rng(seed)
        self.historical = self.rng.gamma(3, 1 / 6, count)
        self.unforeseeable = self.rng.gamma(9, 1 / 6, count) * (self.rng.random(count) < 0.3)

    def claims(self, policy, first, days, relativity=1.0):
        rng, years = self.rng, relativity * days / 365
        usual = rng.exponential(900, rng.poisson(self.historical[policy] * years))
        large = 12_000 * rng.pareto(2.5, rng.poisson(self.unforeseeable[policy] * years))
        for number, amount in enumerate([*usual, *large]):
            day = first + timedelta(int(rng.integers(days)))
            yield f"P{policy},C{policy}-{first}-{number},{day},{amount + 1:.2f}"


def joint(premia):
    """Two streams under `joint`, two segments and a thin one, every cap, a limit and an index.

    Version 3 is held, and version 2 was rolled back to version 1. Some rows are superseded, nil,
    invalid or without cover.
    """
    settings = (
        f'{FILES}[model]\nstreams = 2\nsegment_by = "region"\nmin_segment_claims = 100\n'
        'replicates = 19\n[pricing]\nmethod = "joint"\nlimit = 40_000\nloading = 0.25\n'
        "min_relativity = 0.4\nmax_relativity = 2.5\nmax_change = 0.3\n"
        f"index = {{ 2020 = 100, 2021 = 104, 2022 = 111, 2023 = 115 }}\n[gates]\n{LENIENT}"
    )
    policies = Policies(260, seed=1)

    def deliver(year):
        covered = range(10 * (year - 2020), 230 + 10 * (year - 2020))
        regions = {n: "islands" if n % 25 == 0 else ("north", "south")[n % 2] for n in covered}
        cover = (f"P{n},{year},1,{region}" for n, region in regions.items())
        claims = (row for n in covered for row in policies.claims(n, date(year, 1, 1), 365))
        premia.write(f"inbox/exposures_{year}.csv", "policy_id,period,exposure,region", *cover)
        premia.write(f"inbox/claims_{year}.csv", CLAIMS, *claims)

    premia.write("premia.toml", settings)
    deliver(2020)
    deliver(2021)
    premia("run")
    deliver(2022)
    restated = (premia.path / "inbox/claims_2020.csv").read_text().splitlines()[1]
    premia.write(
        "inbox/claims_late.csv",
        CLAIMS,
        restated.rpartition(",")[0] + ",7777",
        "P41,late,2021-01-20,55000",
        "P42,nil,2021-01-20,0",
        "P43,bad,2021-01-20,inf",
        "unknown,waiting,2021-01-20,700",
    )
    premia("run")
    deliver(2023)
    premia.write("premia.toml", settings, "require_approval = true")
    premia("run", expect=4)
    premia("rollback", 1, "--reason", "back to the first")


def spells(premia):
    """Spells of cover and a fitted tariff, under `product`. Version 1 was held and approved."""
    premia.write(
        "premia.toml",
        f'{FILES}[model]\nrating_factors = ["age", "use"]\nreplicates = 19',
        '[pricing]\nmethod = "product"\nlimit = 40_000\nmax_relativity = 2',
        f"[gates]\n{LENIENT}require_approval = true",
    )
    policies, cover, claims = Policies(250, seed=2), [], []
    for policy in range(250):
        first = date(2021, 1, 1) + timedelta(int(policies.rng.integers(300)))
        age, use = ("young", "middle", "old")[policy % 3], ("private", "trade")[policy % 2]
        for days in (365, 90 if policy % 9 == 0 else 365):
            cover.append(f"P{policy},{first},{first + timedelta(days - 1)},{age},{use}")
            drawn = policies.claims(policy, first, days, 1.6 if age == "young" else 0.8)
            claims += [row for row in drawn if row.split(",")[2] < "2023"]
            first += timedelta(days)
    premia.write("inbox/exposures_all.csv", "policy_id,start_date,end_date,age,use", *cover)
    premia.write("inbox/claims_all.csv", CLAIMS, *claims)
    premia("run", expect=4)
    premia("approve", 1, "--reason", "reviewed")


def counts(premia):
    """Counts without amounts, a supplied tariff and a stated mean claim, under `frequency`."""
    premia.write(
        "premia.toml",
        '[exposures]\nfiles = ["inbox/exposures_*"]\n[model]\nreplicates = 19',
        f"[pricing]\nmean_claim = 1500\nmin_relativity = 0.7\n[gates]\n{LENIENT}",
    )
    policies, cover = Policies(150, seed=3), []
    for policy in range(150):
        tariff = (0.7, 1.0, 1.5)[policy % 3]
        for year in (2021, 2022):
            claims = len(list(policies.claims(policy, date(year, 1, 1), 365, tariff)))
            cover.append(f"P{policy},{year},1,{claims},{tariff}")
    premia.write("inbox/exposures_all.csv", "policy_id,period,exposure,claim_count,tariff", *cover)
    premia("run")


def totals(premia):
    """The portfolio's counts alone, which price no policy."""
    premia.write("premia.toml", '[totals]\nfiles = ["inbox/totals*"]\n[model]\nreplicates = 19')
    rng = np.random.default_rng(4)
    claims = rng.poisson(rng.gamma(100 + 60 * (rng.random(24) < 0.3), 2))
    rows = (f"{2017 + n // 4}Q{n % 4 + 1},{count}" for n, count in enumerate(claims))
    premia.write("inbox/totals.csv", "period,claim_count", *rows)
    premia("run")


def main(command):
    release = subprocess.check_output([command, "--version"], text=True).split()[-1]
    target = Path(__file__).with_name(release)
    target.mkdir(exist_ok=True)
    for story in (joint, spells, counts, totals):
        if not (packed := target / f"{story.__name__}.tar.xz").exists():
            with empty_folder(command) as premia:
                story(premia)
                premia.pack(packed)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
