"""Claims that one file holds twice. DuckDB finds them, since it can spill to disk."""

from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...core.arrays import Ints
from ...sql.storage.staged import staged_writer
from .quarantine import Quarantine
from .row_suite import RangeSuite

REPEATED, CONFLICTING = "repeated_claim", "conflicting_claim"

_FAULTS = {
    REPEATED: "the same claim, with the same values, stands on an earlier line",
    CONFLICTING: "the same policy and claim id stand on another line with other values",
}
_COMPARED = ["line", "policy_id", "claim_id", "first_day", "last_day", "segment", "amount"]
# Grouping by a hash first leaves the costly comparison only the few rows that share one.
_SUSPECTS = """
CREATE TABLE suspects AS
SELECT hash(policy_id, claim_id) AS key FROM claims
WHERE claim_id IS NOT NULL GROUP BY key HAVING count(*) > 1
"""
_DUPLICATES = """
SELECT line, line > min(line) OVER claim AS repeats, min(facts) OVER claim <> max(facts) OVER claim
FROM (SELECT *, (first_day, last_day, segment, amount)::VARCHAR AS facts FROM claims)
WHERE claim_id IS NOT NULL AND hash(policy_id, claim_id) IN (SELECT key FROM suspects)
WINDOW claim AS (PARTITION BY policy_id, claim_id)
QUALIFY count(*) OVER claim > 1
"""
_BATCH_ROWS = 1 << 17


def remove_duplicates(rows: Path, quarantine: Quarantine, judge: RangeSuite) -> int:
    """Move them from the staged rows to the quarantine, and count them."""
    for rule, fault in _FAULTS.items():
        quarantine.expect(rule, fault)
    if _plainly_distinct(rows):
        return 0
    lines, repeats, conflicts = _find(rows)
    flags = [(repeats & ~conflicts, (0, 0)), (conflicts, (0, 0))]
    broken = {rule: lines[bad] for rule, bad in zip(_FAULTS, judge.failures(flags), strict=True)}
    if count := sum(map(len, broken.values())):
        _rewrite(rows, broken, quarantine)
    return count


def _plainly_distinct(rows: Path) -> bool:
    """Spares the usual file, small and with no claim id twice, the start of a database."""
    with pa.OSFile(str(rows)) as source:
        file = pq.ParquetFile(source)
        if file.metadata.num_rows > 2 * _BATCH_ROWS:
            return False
        ids = file.read(["claim_id"], use_threads=False)["claim_id"].drop_null()
    return len(ids.unique()) == len(ids)


def _find(rows: Path) -> list[np.ndarray]:
    config: dict = {
        "autoinstall_known_extensions": False,
        "memory_limit": "128MB",
        "temp_directory": str(rows.parent / "spill"),
        "threads": 1,
    }
    with pa.OSFile(str(rows)) as source, duckdb.connect(config=config) as connection:
        file = pq.ParquetFile(source, pre_buffer=False)
        schema = pa.schema([file.schema_arrow.field(name) for name in _COMPARED])
        for query in (_SUSPECTS, _DUPLICATES):
            # As a stream, because DuckDB would take the brackets in a folder's name for a pattern.
            batches = file.iter_batches(_BATCH_ROWS, columns=_COMPARED, use_threads=False)
            connection.register("claims", pa.RecordBatchReader.from_batches(schema, batches))
            connection.execute(query)
        return [np.asarray(column) for column in connection.fetchnumpy().values()]


def _rewrite(rows: Path, broken: dict[str, Ints], quarantine: Quarantine) -> None:
    draft = rows.replace(rows.with_name("with_duplicates.parquet"))
    with pa.OSFile(str(draft)) as source:
        file = pq.ParquetFile(source, pre_buffer=False)
        with staged_writer(rows, file.schema_arrow) as writer:
            for batch in file.iter_batches(_BATCH_ROWS):
                lines, good = batch["line"].to_numpy(), np.ones(len(batch), bool)
                for rule, bad_lines in broken.items():
                    bad = np.isin(lines, bad_lines)
                    causes = pa.repeat(_FAULTS[rule], int(bad.sum()))
                    quarantine.add(rule, lines[bad], causes, batch["text"].filter(pa.array(bad)))
                    good &= ~bad
                writer.write_batch(batch.filter(pa.array(good)))
    draft.unlink()
