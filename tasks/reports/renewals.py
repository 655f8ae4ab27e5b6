"""How the charge of each policy moves from one version to another."""

from ...sql.storage.warehouse import Row, Warehouse

SPREAD_LEVELS = ("0.01", "0.05", "0.25", "0.5", "0.75", "0.95", "0.99")


def measure_of(warehouse: Warehouse, a: int, b: int) -> str | None:
    """Frequency where either has no finite premiums, and None where either has no policies."""
    bases = [warehouse.rows("versions/bases", version=version) for version in (a, b)]
    if not all(bases):
        return None
    in_money = all(row["mean_claim"] and row["balance_factor"] for rows in bases for row in rows)
    return "premium" if in_money else "frequency"


def premium_changes(warehouse: Warehouse, a: int, b: int) -> Row | None:
    if not (measure := measure_of(warehouse, a, b)):
        return None
    warehouse.run("summaries/renewals", a=a, b=b, in_money=measure == "premium")
    totals = warehouse.rows("summaries/renewal_totals")[0]
    return {
        "measure": measure,
        "spread": dict(zip(SPREAD_LEVELS, totals.pop("quantiles") or (), strict=False)),
        **totals,
        "largest": warehouse.rows("summaries/largest_changes"),
    }
