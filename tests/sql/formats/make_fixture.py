"""Writes the fixture of today's format. Run it once for each released format, and never again.

    PYTHONPATH=tests python tests/sql/formats/make_fixture.py

Its story must fill each table and column that the format adds, which test_formats.py checks. An
earlier format's story is in the commit of its release.
"""

import lzma
import shutil
from pathlib import Path

from releases.fixture_books import LENIENT, MotorBook
from releases.fixture_folder import empty_folder, this_release

from premia.sql.storage.schema import newest_format

SETTINGS = f"""\
[exposures]
files = ["inbox/exposures_*"]
[model]
streams = 1
rating_factors = ["use"]
numeric_factors = ["age", "power"]
interactions = [["age", "power"], ["age", "use"]]
replicates = 19
[pricing]
limit = 40_000
[gates]
{LENIENT}max_dislocation = 1
require_approval = true
four_eyes = true
[claims]
files = ["inbox/claims.csv"]
cumulative = true"""

WAREHOUSE = Path("workspace/warehouse.duckdb")


def extracts_with_a_gap(premia, book):
    """Version 1: two full extracts without the claims of 2022Q2, and one yearly row of cover."""
    premia.write("premia.toml", SETTINGS)
    premia.write("inbox/exposures_all.csv", *book.cover)
    premia.write(
        "inbox/exposures_yearly.csv",
        "policy_id,period,age,power,use,claim_count,claim_cost",
        "fleet,2021,40,80,trade,2,2500",
    )
    odd = ["P1,car,early,2021-05-20,2021-05-01,0,700", ",,,2021-06-01,2021-06-02,,"]
    for day in ("2023-03-31", "2023-06-30"):
        rows = [row for row in book.extract(day) if not "2022-04" < row.split(",")[3] < "2022-07"]
        premia.write("inbox/claims.csv", *rows, *odd)
        premia("ingest", "--record-date", day)
    premia("run", expect=4)
    premia.approve(1, "--applies-from", "2023-08-15")


def movements_with_an_outbreak(premia, book):
    """Version 2 has every movement. Its approval is lost with the warehouse, and recovered."""
    premia.write("premia.toml", SETTINGS, 'rows = "movements"')
    premia.write("inbox/claims.csv", *book.movements("2021-01-01", "2023-12-31"))
    premia("run", expect=4)
    premia("backup", "backup")
    premia.approve(2)
    shutil.copyfile("backup/warehouse.duckdb", WAREHOUSE)
    premia("recover", "--reason", "restored the backup")


def the_other_events(premia):
    """Version 3 is valued in the past, and rejected. Version 1 ends up in force."""
    premia("run", "--valuation-date", "2023-09-30", expect=4)
    premia("reject", 3, "--reason", "only a trial", role="reviewer")
    Path("workspace/published/current.json").unlink()
    premia("verify")
    premia("rollback", 1, "--reason", "back to the first", role="reviewer")
    premia("retract", "exposures_yearly.csv", "--reason", "wrong")
    premia("ingest", "inbox/exposures_yearly.csv")
    premia("monitor")


def main():
    book = MotorBook(120, seed=5, lump_sum=1200)
    target = Path(__file__).absolute().with_name(f"format-{newest_format()}.duckdb.xz")
    if target.exists():
        return
    with this_release(), empty_folder() as premia:
        extracts_with_a_gap(premia, book)
        movements_with_an_outbreak(premia, book)
        the_other_events(premia)
        with target.open("xb") as fixture:
            fixture.write(lzma.compress(WAREHOUSE.read_bytes()))


if __name__ == "__main__":
    main()
