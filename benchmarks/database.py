"""Loads cover from a real PostgreSQL with the installed command, and measures time and memory.

    python benchmarks/database.py [--rows 10000000]

Memory is the peak of the command and its Prefect server together, without PostgreSQL's own.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import psycopg

import loopback
from measure import timed
from pipeline import COMMAND, ask

MOST_GIGABYTES = 2
COVER = """
CREATE UNLOGGED TABLE cover AS
SELECT
    'P' || lpad((n / 4)::text, 8, '0') AS policy_id,
    (DATE '2023-01-01' + n % 4 * INTERVAL '3 months')::date AS start_date,
    (DATE '2023-04-01' + n % 4 * INTERVAL '3 months')::date - 1 AS end_date,
    (0.05 + n % 1901 / 10000.0)::numeric(6, 4) AS exposure,
    (n % 43 = 0)::int AS claim_count
FROM generate_series(0, {rows} - 1) AS n
"""
SETTINGS = """

[exposures]
database = "env:BENCHMARK_DB"
query = "SELECT * FROM cover"
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    rows = parser.parse_args().rows
    if lack := loopback.why_no_postgres():
        sys.exit(lack)
    with loopback.postgres() as server, tempfile.TemporaryDirectory() as name:
        folder, os.environ["BENCHMARK_DB"] = Path(name), f"{server}/postgres"
        with psycopg.connect(os.environ["BENCHMARK_DB"]) as database:
            database.execute(COVER.format(rows=rows))
            sums = "SELECT count(*), sum(exposure::numeric(6, 4)), sum(claim_count) FROM {}"
            sent = database.execute(sums.format("cover")).fetchall()
        (folder / "premia.toml").write_text(SETTINGS)
        timing = timed(folder, COMMAND, "ingest")
        loaded = ask(folder, sums.format("exposure_rows"))
    print(f"{rows:,} rows from PostgreSQL (target: under {MOST_GIGABYTES} GB): {timing}")
    print(f"rows, exposure and claims: {sent} in PostgreSQL, {loaded} in the warehouse")
    sys.exit(loaded != sent or timing.gigabytes >= MOST_GIGABYTES)


if __name__ == "__main__":
    main()
