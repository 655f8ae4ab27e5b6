"""Recognises an old file that is sent again in other bytes, so that it cannot undo later files."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ...core.errors import DataError
from ...core.settings import MATERIAL
from ...core.text import counted
from ..storage.warehouse import Row, Warehouse

_MOST = 0.8  # of the rows of each of the two files
_FEW = 2  # rows. A file of one row is how a claim returns to an earlier amount


@dataclass(frozen=True)
class Resend:
    original: int
    place: list[int]  # see the view delivery_places
    warning: str


def find_resend(warehouse: Warehouse, delivery: int) -> Resend | None:
    """For a delivery whose rows are stored, and whose loading is not yet recorded."""
    *earlier, new = warehouse.rows("deliveries/of_kind_so_far", delivery=delivery)
    if json.loads(new["reading"]).get("rows") == "movements" and not new["cumulative"]:
        return None  # they add up in any order, and their repeats are refused
    # The newest delivery needs no closer look, since the next place after it is the last anyway.
    suspects = [row for row in earlier if _may_be_original(row, new)]
    if suspects in ([], earlier[-1:]):
        return None
    compared = [
        old | warehouse.rows("deliveries/likeness", **_asked(old, new, earlier))[0]
        for old in suspects
    ]
    old = min(reversed(compared), key=lambda row: row["added"] + row["dropped"])
    if old["delivery"] == earlier[-1]["delivery"] or not _is_resent(old):
        return None
    again = f"{new['file']}: it sends {old['file']} (delivery {old['delivery']}) again"
    # A later row of a claim is its newer state. Cover has no such order in time.
    if old["contested"] and new["kind"] != "claims":
        raise DataError(
            f"{again}, but changes {counted(old['contested'], 'row')} that later files also "
            f"have, first on line {old['contested_line']}. So it is partly older than those "
            "files, and partly newer.\nSend the changed rows in a file of their own. If every "
            "row is up to date, use `premia ingest FILE --allow-repeats`."
        )
    warning = f"{again}, and so counts as of that delivery."
    if kept := old["undone"]:
        warning += (
            f" It does not undo {counted(kept, 'row')} of later files. If it should, retract "
            "those files, or send the rows that are to change in a file of their own."
        )
    return Resend(old["delivery"], [*old["place"], -delivery], warning)


def _may_be_original(old: Row, new: Row) -> bool:
    """Judged by the rows in each period, which spares most files any reading of rows."""
    was, now = (Counter[str](json.loads(row["profile"]).get("volumes")) for row in (old, new))
    is_alike = (was & now).total() >= _MOST * max(was.total(), now.total())
    adds_little = (now - was).total() <= max(_FEW, MATERIAL * now.total())
    return is_alike and adds_little and new["replaces"] in ([], [old["arrival"]])


def _asked(old: Row, new: Row, earlier: Sequence[Row]) -> Row:
    later = [row for row in earlier if row["place"] > old["place"] and row["status"] == "in_use"]
    return {
        "old": old["delivery"],
        "new": new["delivery"],
        "later": [row["delivery"] for row in later],
        "cumulative": new["cumulative"],
    }


def _is_resent(likeness: Row) -> bool:
    """The next extract of a slow book is much like the last one too, but it brings news."""
    repeated, added, undone = likeness["repeated"], likeness["added"], likeness["undone"]
    if repeated < max(_FEW, _MOST * (repeated + max(added, likeness["dropped"]))):
        return False
    is_little = added <= max(undone, _FEW, MATERIAL * repeated)
    return not added or (is_little and undone > likeness["newer"])
