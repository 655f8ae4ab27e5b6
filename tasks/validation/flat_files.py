"""Refuses a flat file whose amounts are not single claims of known policies."""

from ...core.errors import DataError
from ...core.materiality import MATERIAL
from ...core.settings import Settings
from ..files.cells import quoted
from .staged_rows import StagedRows

_TOTALS = """
WITH covers AS (
    SELECT
        min(line) AS line,
        sum(abs(amount)) AS cost,
        count(DISTINCT amount) = 1
            AND max(try_cast(replace(claim_count, ',', '.') AS DOUBLE)) > count(*) AS is_total
    FROM rows
    JOIN watched USING (line)
    GROUP BY policy_id, risk_id, first_day
)
SELECT min(line) FILTER (is_total) AS line, sum(cost) FILTER (is_total) / sum(cost) AS share
FROM covers
"""


def refuse_totals_as_claims(rows: StagedRows, settings: Settings) -> None:
    columns = rows.layout.columns
    if "amount" not in columns:
        return
    cure = (
        "List the file under [exposures] only, and put "
        f"claim_cost = {quoted(rows.table.header[columns['amount']])} in columns there."
    )
    if settings.exposures.row_is_policy:
        raise DataError(f"{rows.table.name}: without policy ids, its claims have no cover. {cure}")
    if "claim_count" in rows.layout.watched and not rows.layout.among(
        ["claim_id", "accident_date"]
    ):
        found = rows.figures(_TOTALS)
        if (found["share"] or 0) > MATERIAL:
            raise DataError(
                f"{rows.table.place(found['line'])}: this row counts several claims, so its amount "
                f"is their total and not one claim. Such rows hold {found['share']:.1%} of the "
                f"cost. {cure}"
            )
