"""Refuses claims whose amounts, from one row to the next, contradict the setting `rows`.

A step is a claim's row seen beside its previous one, in the same delivery or an earlier one.
"""

from collections.abc import Collection

from ...core.errors import DataError
from ...core.materiality import MATERIAL
from ..storage.warehouse import Row, Warehouse

_FEW, _MANY = 5, 20  # steps


def refuse_undeclared_movements(warehouse: Warehouse, new: Collection[int]) -> None:
    """Read as claims, each movement would replace its claim's total."""
    suspects = list(filter(_moves, warehouse.rows("deliveries/claim_steps", movements=False)))
    if sum(row["replaced_share"] for row in suspects) <= MATERIAL:
        return
    for row in suspects:
        if row["delivery"] in new:
            raise DataError(
                f"{row['file']}: of {row['steps']:,} rows that follow an earlier row of their "
                f"claim, {row['falls'] + row['nils']:,} are negative, nil or under half of it. "
                "They look like movements, but each would replace its claim's amount.\n"
                'Set rows = "movements" under [claims] in premia.toml if a claim\'s rows add up, '
                'or rows = "claims" if each row is the whole claim as it stood.'
            )


def refuse_restated_movements(warehouse: Warehouse, new: Collection[int]) -> None:
    """Read as movements, an extract or a movement that is sent again would count twice."""
    otherwise = "If they are further movements, use `premia ingest FILE --allow-repeats`."
    for row in warehouse.rows("deliveries/claim_steps", movements=True):
        if row["delivery"] in new and _restates(row):
            raise DataError(
                f"{row['file']}: {row['unchanged']:,} rows give their claim the same amount as at "
                "the previous record date. They look like extracts, which must not be added up.\n"
                f'Set rows = "claims" under [claims] in premia.toml. {otherwise}'
            )
    for row in warehouse.rows("deliveries/repeated_movements"):
        if row["delivery"] in new and _is_resent(row):
            raise DataError(
                f"{row['file']}: {row['repeated']:,} of its {row['movements']:,} movements repeat "
                f"those of {row['earlier_file']} (delivery {row['earlier']}), and would "
                "count twice.\n"
                f"To restate that file, use `premia ingest FILE --replaces {row['earlier']}`. If "
                "each file holds all movements so far, set cumulative = true under [claims]; if it "
                f'holds each claim as it stood, set rows = "claims". {otherwise}'
            )


def _moves(row: Row) -> bool:
    """An incurred amount is seldom negative, and seldom halves; a movement often is and does."""
    return (
        row["negatives"] >= max(2, 0.1 * row["steps"])
        or row["falls"] >= max(_FEW, 0.25 * row["steps"])
        or row["nils"] >= max(_MANY, 0.75 * row["steps"])
    )


def _restates(row: Row) -> bool:
    """Instalments are equal too, but do not all fall on a few days."""
    return row["unchanged"] >= max(_MANY, 0.4 * row["steps"], 10 * row["record_dates"])


def _is_resent(row: Row) -> bool:
    """Undated movements are often equal by right, so nearly a whole delivery must come again."""
    if row["dated"]:
        return row["repeated"] >= max(_FEW, MATERIAL * row["movements"])
    return row["repeated"] >= max(_MANY, 0.8 * row["earlier_movements"])
