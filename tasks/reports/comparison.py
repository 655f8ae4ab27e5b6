"""What changed between two versions, and how far each cause moved the premiums."""

from collections.abc import Iterator, Mapping
from typing import Any

from ...sql.ledger import versions
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace
from .attribution import attribute
from .levels import describe_projection
from .renewals import premium_changes

_CHOSEN = ("fitted_on", "method", "streams", "count_fit", "size_fit")


def compare(workspace: Workspace, a: int, b: int) -> Row:
    with workspace.read() as warehouse:
        old, new = versions.find(warehouse, a), versions.find(warehouse, b)
        changes = premium_changes(warehouse, a, b)
        if changes:
            changes["parts"] = attribute(warehouse, old, new, changes)
        shared = old["settings"].keys() & new["settings"].keys()  # a release may drop a section
        was, now = (
            {name: v["settings"][name] for name in shared} | {"valuation_date": v["valuation_date"]}
            for v in (old, new)
        )
        return {
            "from": a,
            "to": b,
            "deliveries": _deliveries(warehouse, a, b),
            "settings": list(_changed(was, now)),
            "code": list(_changed(old["code"], new["code"])),
            "bases": list(_changed_bases(warehouse, a, b)),
            "parameters": list(_moves(warehouse, a, b)),
            "premia": changes,
            "projection": {
                "before": describe_projection(warehouse, old),
                "after": describe_projection(warehouse, new),
            },
        }


def _deliveries(warehouse: Warehouse, a: int, b: int) -> dict[str, list[Row]]:
    old, new = (
        {row["delivery"]: row for row in warehouse.rows("versions/deliveries", version=version)}
        for version in (a, b)
    )
    return {
        "added": [row for number, row in new.items() if number not in old],
        "removed": [row for number, row in old.items() if number not in new],
    }


def _changed(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> Iterator[Row]:
    for name in sorted({*old, *new}):
        before, after = old.get(name), new.get(name)
        if isinstance(before, dict) and isinstance(after, dict):
            yield from _changed(before, after, f"{prefix}{name}.")
        elif before != after:
            yield {"name": prefix + name, "before": before, "after": after}


def _changed_bases(warehouse: Warehouse, a: int, b: int) -> Iterator[Row]:
    """A run chooses its method and fits by the data, so they can change with no setting."""
    old, new = (
        {row["segment"]: row for row in warehouse.rows("versions/bases", version=version)}
        for version in (a, b)
    )
    for segment in sorted(old.keys() & new.keys()):
        before, after = ({name: side[segment][name] for name in _CHOSEN} for side in (old, new))
        yield from ({"segment": segment, **change} for change in _changed(before, after))


def _moves(warehouse: Warehouse, a: int, b: int) -> Iterator[Row]:
    """In the earlier version's standard errors, or the later one's where it has none."""
    key = ("segment", "fit", "parameter")
    old, new = (
        {
            tuple(row[name] for name in key): row
            for row in warehouse.rows("versions/parameters", version=v)
        }
        for v in (a, b)
    )
    fits = [warehouse.rows("versions/fits", version=version) for version in (a, b)]
    used = {(row["segment"], row["fit"]) for own in fits for row in own if row["used_for_pricing"]}
    edges = [{(row["segment"], row["fit"]): row["boundary"] for row in own} for own in fits]
    for name in old | new:
        before, after = (side.get(name, {}).get("estimate") for side in (old, new))
        error = old.get(name, {}).get("std_error") or new.get(name, {}).get("std_error")
        move = None if before is None or after is None or not error else (after - before) / error
        yield dict(zip(key, name, strict=True)) | {
            "before": before,
            "after": after,
            "standard_errors": move,
            "used_for_pricing": name[:2] in used or name[1] == "projection",
            "boundary_before": edges[0].get(name[:2]),
            "boundary_after": edges[1].get(name[:2]),
        }
