"""Finds whatever no longer matches the chain of events.

It judges what was stored, never what today's code would derive, so that a later release finds
nothing wrong with an honest history.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import duckdb

from ..storage import schema
from ..storage.warehouse import Row, Warehouse
from .digest import digest
from .events import FIRST_HASH, hash_of
from .seals import (
    MOST_NAMED,
    SEALED,
    Part,
    Subject,
    altered_rows,
    content_hash,
    filled_columns,
    numbers_in,
    sealed_rows,
)

# What altered tables raise, in DuckDB or in the code that reads their rows.
_DAMAGE = (duckdb.ProgrammingError, duckdb.DataError, KeyError, TypeError, ValueError)
_BY_FORMAT_1_RULES = "format 1"  # in place of a digest; see the migration to format 2


def faults(warehouse: Warehouse) -> Iterator[str]:
    """A message for each fault. A check that the damage stops is one too, and the rest go on."""
    for what, check in {
        "The tables and views": altered_catalogue,
        "The events": _broken_chain,
        "The seals": _broken_seals,
        "The table set_aside_rows": _altered_set_aside,
    }.items():
        try:
            yield from check(warehouse)
        except _DAMAGE as fault:
            yield f"{what} cannot be checked: {str(fault).splitlines()[0]}"


def altered_catalogue(warehouse: Warehouse) -> Iterator[str]:
    """Changed tables, views and functions, which mislead a reader as a changed row does."""
    found = {row["name"]: row["definition"] for row in warehouse.rows("verification/catalogue")}
    for row in schema.pristine_catalogue(warehouse.value("schema/format")):
        if row["name"] not in found:
            yield f"The {row['name']} was removed."
        elif found[row["name"]] != row["definition"]:
            yield f"The {row['name']} was changed."
    for row in warehouse.rows("verification/masking_macros"):
        yield f"A macro was added that takes the place of DuckDB's own {row['function_name']}."


def event_hashes(warehouse: Warehouse) -> list[str]:
    with suppress(*_DAMAGE):
        return [event["hash"] for event in warehouse.rows("events/all")]
    return []


def _broken_chain(warehouse: Warehouse) -> Iterator[str]:
    return broken_links(warehouse.rows("events/all"), warehouse.rows("events/head"))


def broken_links(events: Sequence[Row], heads: Sequence[Row]) -> Iterator[str]:
    previous = {"event": 0, "hash": FIRST_HASH}
    for event in events:
        name = f"Event {event['event']} ({event['action']} {event['subject']} {event['number']})"
        if hash_of(event) != event["hash"]:
            yield f"{name} was changed."
        elif event["event"] > previous["event"] + 1:
            yield _deleted(previous["event"] + 1, event["event"] - 1)
        elif event["previous_hash"] != previous["hash"]:
            yield f"{name} does not follow from event {previous['event']}."
        previous = event
    if len(heads) == 1 and heads[0]["event"] > previous["event"]:
        yield _deleted(previous["event"] + 1, heads[0]["event"])
    elif [head["hash"] for head in heads] != [previous["hash"]]:
        yield f"The table chain_head does not point at the last event, {previous['event']}."


def _deleted(first: int, last: int) -> str:
    return (
        f"Event {first} was deleted."
        if first == last
        else f"Events {first} to {last} were deleted."
    )


def _broken_seals(warehouse: Warehouse) -> Iterator[str]:
    events = warehouse.rows("events/all")
    files = {row["delivery"]: row["file"] for row in warehouse.rows("verification/files")}
    for subject, tables in SEALED.items():
        own = [event for event in events if event["subject"] == subject]
        numbers = {event["number"] for event in own}
        with_rows = {table: numbers_in(warehouse, subject, table) for table in tables}
        for number in sorted(numbers.union(*with_rows.values())):
            filled = [table for table in tables if number in with_rows[table]]
            if number not in numbers:
                yield f"No event records {subject} {number}, which has rows in {', '.join(filled)}."
                continue
            name = f"{subject.capitalize()} {number}"
            name += f" ({files[number]})" if subject == "delivery" and number in files else ""
            hashes = {event["content_hash"] for event in own if event["number"] == number}
            for fault in _faults_of(warehouse, subject, number, hashes, filled):
                yield f"{name}: {fault}"


def _faults_of(
    warehouse: Warehouse, subject: Subject, number: int, hashes: set[str], filled: Sequence[str]
) -> Iterator[str]:
    seals = warehouse.rows("seals/of_subject", subject=subject, number=number)
    if hashes != {content_hash(seals)}:
        yield "its seals do not match its events."
    for seal in seals:
        part = Part(subject, number, seal["table_name"])
        yield from _changed_rows(warehouse, part, seal)
        yield from _filled_later(warehouse, part, seal)
    for table in filled:
        if table not in {seal["table_name"] for seal in seals}:
            yield f"rows were added to the table {table}, which its seals do not cover."


def _changed_rows(warehouse: Warehouse, part: Part, seal: Row) -> Iterator[str]:
    if digest(sealed_rows(warehouse, part, seal["column_names"])) != seal["digest"]:
        rows = altered_rows(warehouse, part, seal["column_names"])
        named = "; ".join(f"{row} was {fate}" for row, fate in rows[:MOST_NAMED])
        named += "; and more" * (len(rows) > MOST_NAMED)
        yield f"in the table {part.table}, {named or 'rows were changed, added or deleted'}."


def _filled_later(warehouse: Warehouse, part: Part, seal: Row) -> Iterator[str]:
    for column in filled_columns(warehouse, part, apart_from=seal["column_names"]):
        yield f"in the table {part.table}, the column {column} was filled in after it was sealed."


def _altered_set_aside(warehouse: Warehouse) -> Iterator[str]:
    seals = warehouse.rows("seals/of_set_aside")
    if len(seals) != 1 or seals[0]["number"] < warehouse.value("verification/last_delivery_event"):
        yield "The table set_aside_rows has no seal for the deliveries that are in use."
        return
    seal, part = seals[0], Part.set_aside(seals[0]["number"])
    changed = _unlike_format_1 if seal["digest"] == _BY_FORMAT_1_RULES else _changed_rows
    for fault in (*changed(warehouse, part, seal), *_filled_later(warehouse, part, seal)):
        yield f"Rows set aside: {fault}"


def _unlike_format_1(warehouse: Warehouse, part: Part, _: Row) -> Iterator[str]:
    if rows := warehouse.rows("verification/format_1_set_aside"):
        named = "; ".join(f"delivery {row['delivery']}, line {row['line']}" for row in rows)
        yield f"the table {part.table} does not follow from the deliveries: {named}."
