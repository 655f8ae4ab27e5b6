"""Writes the fixture of today's format. Run it once for each released format, and never again.

    PYTHONPATH=tests python tests/sql/formats/make_fixture.py

Its story must fill each table and column that the format adds, which test_formats.py checks. An
earlier format's story is in the commit of its release.
"""

import lzma
from pathlib import Path

from released import unpack
from releases.fixture_folder import empty_folder, this_release
from releases.make_workspaces import renewals

from premia.sql.storage.schema import newest_format


def upgraded_and_emptied(premia):
    """Versions 1 and 2 are of release 2.0.0. Their files are examined, and then withdrawn."""
    unpack("2.0.0/spells", premia.path)
    premia("ingest")
    for file in sorted(Path("inbox").iterdir()):
        premia("retract", file.name, "--reason", "that book was sold")
        file.unlink()


def with_cover_to_resolve(premia):
    """Version 5 has a reversal that finds its cover, and one that waits. The workspace moves."""
    premia.write(
        "inbox/exposures_reversed.csv",
        "policy_id,start_date,end_date,exposure,age,power,use,broker",
        "P6-2023,2023-04-01,2023-12-31,-0.75,33,50,private,agent",
        "unknown,2023-12-30,2023-12-31,-0.005,33,50,private,agent",
    )
    premia("run", expect=4)
    premia.write("billed.toml", '[publish]\nto = ["billing"]')
    premia("recover", "--moved", "--config", "billed.toml", "--reason", "a new server")


def main():
    target = Path(__file__).absolute().with_name(f"format-{newest_format()}.duckdb.xz")
    if target.exists():
        return
    with this_release(), empty_folder() as premia:
        upgraded_and_emptied(premia)
        renewals(premia)  # versions 3 and 4
        with_cover_to_resolve(premia)
        with target.open("xb") as fixture:
            fixture.write(lzma.compress(Path("workspace/warehouse.duckdb").read_bytes()))


if __name__ == "__main__":
    main()
