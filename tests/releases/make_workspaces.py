"""Has this release make the workspaces that every later release must open.

    PYTHONPATH=tests python tests/releases/make_workspaces.py

Run it once for each release, and never again. An earlier release's stories are in its own commit.
"""

import shutil
from datetime import date

import numpy as np
from released import FOLDER, unpack
from releases.fixture_books import LENIENT, MotorBook, Policies, RenewingBook
from releases.fixture_folder import empty_folder, this_release

FILES = '[exposures]\nfiles = ["inbox/exposures_*"]\n[claims]\nfiles = ["inbox/claims_*"]\n'
CLAIMS = "policy_id,claim_id,accident_date,amount"


def joint(premia):
    """Two streams under `joint`, two segments and a thin one, every cap, a limit and an index.

    Version 3 is held, and version 2 was rolled back to version 1. Some rows are superseded, nil,
    invalid or without cover, and the first file of claims is sent again after its correction.
    """
    settings = (
        f'{FILES}[model]\nstreams = 2\nsegment_by = "region"\n'
        'min_segment_claims = 100\nreplicates = 19\n[pricing]\nmethod = "joint"\nlimit = 40_000\n'
        "loading = 0.25\nmin_relativity = 0.4\nmax_relativity = 2.5\nmax_change = 0.3\n"
        f"index = {{ 2020 = 100, 2021 = 104, 2022 = 111, 2023 = 115 }}\n[gates]\n{LENIENT}"
    )
    policies = Policies(260, seed=1)

    def deliver(year):
        covered = range(10 * (year - 2020), 230 + 10 * (year - 2020))
        regions = {n: "islands" if n % 25 == 0 else ("north", "south")[n % 2] for n in covered}
        cover = (f"P{n},{year},1,{region}" for n, region in regions.items())
        drawn = (
            (n, *claim) for n in covered for claim in policies.claims(n, date(year, 1, 1), 365)
        )
        claims = (f"P{n},C{year}-{k},{day},{amount}" for k, (n, day, amount) in enumerate(drawn))
        premia.write(f"inbox/exposures_{year}.csv", "policy_id,period,exposure,region", *cover)
        premia.write(f"inbox/claims_{year}.csv", CLAIMS, *claims)

    premia.write("premia.toml", settings)
    deliver(2020)
    deliver(2021)
    premia("run")
    deliver(2022)
    _, restated, *others = (premia.path / "inbox/claims_2020.csv").read_text().splitlines()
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
    premia.write("inbox/claims_resent.csv", CLAIMS, *others, restated)
    premia.write("premia.toml", settings, "require_approval = true")
    premia("run", expect=4)
    premia("rollback", 1, "--reason", "back to the first")


def spells(premia):
    """Spells and movements with bands, a pair of factors and expenses.

    Version 2 was held for an outbreak, and approved by a second login from a day of its choice.
    """
    premia.write(
        "premia.toml",
        f'{FILES}rows = "movements"\n[checks]\nmax_volume_ratio = 20',
        '[model]\nrating_factors = ["use"]\nnumeric_factors = ["age", "power"]',
        'interactions = [["age", "use"]]\nreplicates = 19\n[projection]\nlead_months = 2',
        "[pricing]\nlimit = 40_000\nfixed_expense = 40\nvariable_expense = 0.15",
        f"minimum_premium = 1500\n[gates]\n{LENIENT}four_eyes = true",
    )
    book = MotorBook(180, seed=2)
    premia.write("inbox/exposures_all.csv", *book.cover)
    premia.write("inbox/claims_2023Q3.csv", *book.movements("2021-01-01", "2023-09-30"))
    premia("run")
    premia.write("inbox/claims_2023Q4.csv", *book.movements("2023-10-01", "2023-12-31"))
    assert any("outbreak" in reason for reason in premia("run", expect=4)["reasons"])
    premia.approve(2, "--applies-from", "2024-03-15")


def renewals(premia):
    """Two versions a year apart, with a tail, claim types, a restricted tariff and capped renewals.

    Between them come endorsements, a cancellation, and a wrong file that is retracted. Both
    versions are held, and approved.
    """
    premia.write(
        "premia.toml",
        '[exposures]\nfiles = ["inbox/exposures_*"]\noverlaps = "latest"',
        '[claims]\nfiles = ["inbox/claims_*"]\n[checks]\nmax_volume_ratio = 200',
        '[model]\nrating_factors = ["use"]\nnumeric_factors = ["age", "power"]',
        'fixed_tariff = "inbox/fixed.csv"\nmonotone = { power = "rising" }',
        "experience_years = 3\nreplicates = 19",
        '[pricing]\nlimit = 40_000\nmax_premium_change = 0.15\n[report]\nby = ["broker"]',
        f"[gates]\n{LENIENT}require_approval = true",
    )
    premia.write(
        "inbox/fixed.csv",
        "factor,category,low,high,relativity,second_factor,second_category,second_low,second_high",
        "use,trade,,,1.1,,,,",
        "age,,18,30,1.05,use,trade,,",
        "age,,18,30,1.2,power,,100,200",
    )
    book = RenewingBook(120, seed=3)
    premia.write("inbox/exposures_2022.csv", *book.cover(2020, 2021, 2022))
    premia.write("inbox/claims_2022.csv", *book.claims(2020, 2021, 2022))
    premia.approve(premia("run", expect=4)["version"], "--applies-from", "2023-01-01")
    premia.write("inbox/exposures_2023.csv", *book.cover(2023))
    premia.write("inbox/claims_2023.csv", *book.claims(2023))
    premia("ingest")
    premia.write(
        "inbox/exposures_endorsed.csv",
        book.COVER,
        *(book.spell(n, 2023, start="07-01", more_power=30) for n in (3, 4)),
        book.spell(5, 2023, cancelled="2023-11-30"),
    )
    premia.write("inbox/exposures_wrong.csv", book.COVER, book.spell(book.count, 2023))
    premia("ingest")
    premia("retract", "exposures_wrong.csv", "--reason", "another insurer's")
    premia.approve(premia("run", expect=4)["version"], "--applies-from", "2024-01-01")


def counts(premia):
    """Counts and a supplied tariff. Release 1.0.0 made version 1, and 2.0.0 versions 2 and 4.

    Version 6 was lost with the warehouse, and billing kept it. So version 7 was held, and approved.
    """
    unpack("2.0.0/counts", premia.path)
    settings = (premia.path / "premia.toml").read_text()
    premia.write("premia.toml", settings.replace("mean_claim = 1500", "mean_claim = 1600"))
    premia("run")
    premia("backup", "backup")
    premia.write("premia.toml", settings)
    premia("run")
    shutil.copyfile("backup/warehouse.duckdb", "workspace/warehouse.duckdb")
    premia("recover", "--reason", "restored the backup")
    premia("run", expect=4)
    premia.approve(7)


def totals(premia):
    """The portfolio's counts alone, which price no policy. Some of its quarters are outbreaks."""
    premia.write("premia.toml", '[totals]\nfiles = ["inbox/totals*"]\n[model]\nreplicates = 19')
    rng = np.random.default_rng(4)
    claims = rng.poisson(rng.gamma(100 + 100 * (np.arange(24) % 7 == 5), 2))
    rows = (f"{2017 + n // 4}Q{n % 4 + 1},{count}" for n, count in enumerate(claims))
    premia.write("inbox/totals.csv", "period,claim_count", *rows)
    premia("run")


def main():
    with this_release() as release:
        (FOLDER / release).mkdir(exist_ok=True)
        for story in (joint, spells, renewals, counts, totals):
            if not (packed := FOLDER / release / f"{story.__name__}.tar.xz").exists():
                with empty_folder() as premia:
                    story(premia)
                    premia.pack(packed)


if __name__ == "__main__":
    main()
