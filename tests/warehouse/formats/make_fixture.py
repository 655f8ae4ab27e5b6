"""Writes the fixture of today's format. Run it once for each released format, and never again.

python tests/warehouse/formats/make_fixture.py
"""

import lzma
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from premia.core.model.simulation import simulate_book
from premia.core.periods import Period
from premia.sql.storage.schema import newest_format
from premia.tasks.examples.book_files import write_quarter

SETTINGS = """
[exposures]
files = ["exposures_*"]
[claims]
files = ["claims_*"]
[model]
streams = 1
rating_factors = ["region"]
replicates = 19
[pricing]
limit = 50_000
[gates]
require_approval = true
max_quarantined = 0.5
"""
LATE = """policy_id,claim_id,accident_date,amount
P0000001,late,2022-01-20,900
P0000002,nil,2022-01-20,0
P0000003,bad,2022-01-20,inf
unknown,waiting,2022-01-20,700
"""


def main():
    folder = Path(tempfile.gettempdir()) / "premia-fixture"
    folder.mkdir()
    (folder / "premia.toml").write_text(SETTINGS)
    book = simulate_book(policies=600, quarters=3, first=Period.parse("2022Q1"), segments=2)

    def premia(*arguments):
        command = [Path(sys.executable).with_name("premia"), *arguments]
        ran = subprocess.run(command, cwd=folder, env=os.environ | {"LOGNAME": "fixture"})
        assert ran.returncode in (0, 4)

    for period in book.periods[:2]:
        write_quarter(book, period, folder, "csv")
    (folder / "claims_late.csv").write_text(LATE)
    premia("run")
    premia("approve", "1", "--reason", "the first")
    write_quarter(book, book.periods[2], folder, "csv")
    premia("run")
    premia("approve", "2", "--reason", "the second")
    premia("rollback", "1", "--reason", "back to the first")
    premia("retract", "claims_2022Q3.csv", "--reason", "wrong")
    premia("monitor")
    warehouse = (folder / "premia-workspace" / "warehouse.duckdb").read_bytes()
    with Path(__file__).with_name(f"format-{newest_format()}.duckdb.xz").open("xb") as fixture:
        fixture.write(lzma.compress(warehouse))
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
