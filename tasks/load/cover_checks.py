"""Refuses new cover whose reversals or overlaps cannot be resolved beside the deliveries in use."""

from collections.abc import Mapping

from ...core.errors import DataError
from ...core.settings import MATERIAL
from ...sql.book.relations import Relations
from ...sql.ledger.deliveries import Arrival
from ...sql.storage import clock

_MOST_OVERLAP = 0.01  # of a file's exposure
_LACKS_CHOICE = """
SELECT EXISTS (FROM crowded_risks WHERE has_overlap)
    AND EXISTS (FROM cover_files WHERE choice IS NULL AND list_contains($judged, delivery))
"""
_MEANINGS = {
    "add": "each row is further cover, as in a fleet; or name its vehicle with risk_id",
    "once": "the rows repeat the same cover, for each guarantee or claim",
    "latest": "a later row replaces an earlier one from its start, as an endorsement does",
}


def check_cover(in_use: Relations, added: Mapping[int, Arrival]) -> list[str]:
    """Returns a warning for each new file with a few reversals that fit no row."""
    judged = [number for number, arrival in added.items() if arrival.kind == "exposures"]
    rows, warnings = in_use.bind(judged=judged, today=clock.today()), []
    if judged and rows.value("SELECT EXISTS (FROM tangled_cover WHERE exposure < 0)"):
        warnings = _judge_unmatched(rows)
        _refuse_unreversed_twins(rows)
    if judged and rows.value(_LACKS_CHOICE):
        _refuse_undecided_overlaps(rows)
    return warnings


def _judge_unmatched(rows: Relations) -> list[str]:
    warnings = []
    for row in rows.rows("unmatched_reversals"):
        fault = (
            f"{row['file']}, line {row['line']}: this negative exposure reverses no row of the "
            f"same policy, risk and days ({row['lines']:,} in all, of {row['years']:,.1f} years)."
        )
        if row["years"] > MATERIAL * row["sent_years"]:
            raise DataError(
                f"{fault} Load the cover that they reverse first, or together with them. A "
                "reversal must lie within the days of one row."
            )
        warnings.append(f"{fault} Such rows wait in the quarantine.")
    return warnings


def _refuse_unreversed_twins(rows: Relations) -> None:
    for row in rows.rows("unreversed_twins"):
        if row["lines"] > MATERIAL * row["spells"]:
            raise DataError(
                f"{row['file']}, line {row['line']}: a negative exposure reverses one of several "
                "rows that repeat this cover, so the others would keep it running "
                f"({row['lines']:,} in all). If the whole cover ended, give a cancellation_date, "
                "or a reversal for each row. If one guarantee ended, choose the liability rows "
                "with keep under [exposures]."
            )


def _refuse_undecided_overlaps(rows: Relations) -> None:
    for row in rows.bind(overlaps="once").rows("undecided_overlaps"):
        if row["share"] > _MOST_OVERLAP or (row["share_of_claims"] or 0) > MATERIAL:
            of_file = f" of {row['other_file']}" if row["other_file"] else ""
            raise DataError(
                f"{row['file']}, line {row['line']}: this row covers days that line "
                f"{row['other_line']}{of_file} also covers, for the same policy and risk. "
                f"{row['share']:.1%} of the exposure overlaps. Set overlaps under [exposures] in "
                "premia.toml:\n" + "\n".join(_outcome(rows, choice) for choice in _MEANINGS)
            )


def _outcome(rows: Relations, choice: str) -> str:
    size = rows.bind(overlaps=choice).row("cover_size")
    claims = f" and {size['claims']:,} claims" if size["claims"] else ""
    return (
        f'  overlaps = "{choice}" gives {size["years"]:,.1f} policy-years{claims}: '
        f"{_MEANINGS[choice]}."
    )
