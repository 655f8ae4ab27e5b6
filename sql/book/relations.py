"""Runs the named queries of this folder. Each is one SELECT, and defines the relation of its name.

A query reads others by their names, and whatever is bound as $parameters or as tables. What it
needs is found from its text, so nothing depends on the order of calls. A query with the line
`-- materialized` is computed once for each set of values that it depends on. One that also has
the line `-- amends NAME` is spared if NAME has no rows, and NAME then stands for it. One that has
the line `-- saved` is so slow that a run hands it on from one connection to the next.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from hashlib import sha256
from itertools import count
from pathlib import Path
from typing import Any, Self

import pyarrow as pa

from ..storage.warehouse import BATCH_ROWS, Row, Warehouse, as_rows, named_queries

_FOLDER = Path(__file__).parent
_SAMPLED_LINES = 120_000
_OF_POLICIES = ("exposure_rows", "claim_rows")
_TABLE_NUMBERS = count()  # across connections, since a saved relation's key may name a table

Saved = Mapping[tuple[str, ...], Path]  # relations as Arrow files, by what they were made from


@dataclass(frozen=True)
class _Query:
    text: str
    reads: tuple[str, ...]
    parameters: frozenset[str]
    materialized: bool
    saved: bool
    amends: str | None


@cache
def _named_queries() -> dict[str, str]:
    files = _FOLDER.glob("*.sql")
    return {name: text for file in files for name, text in named_queries(file).items()}


@cache
def _query(name: str) -> _Query | None:
    """The query of this name or text; None for a stored table, or a name that is a query's own."""
    if (written := _named_queries().get(name) if name.isidentifier() else name) is None:
        return None
    text = re.sub(r"--.*", "", written).strip()
    reads = dict.fromkeys(re.findall(r"\b(?:FROM|JOIN) (\w+)", text))
    parameters = frozenset(re.findall(r"\$(\w+)", text))
    amends = next(iter(re.findall(r"-- amends (\w+)\n", written)), None)
    materialized, saved = (f"-- {mark}\n" in written for mark in ("materialized", "saved"))
    return _Query(text, tuple(reads), parameters, materialized, saved, amends)


@dataclass(frozen=True)
class Relations:
    """The queries of a warehouse, with the values that are bound so far.

    Wherever a method takes a query's name, it also takes the text of a SELECT.
    """

    warehouse: Warehouse
    parameters: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, str] = field(default_factory=dict)  # a name → its temporary table

    def bind(self, **values: Any) -> Self:
        """Adds parameters and Arrow tables. A table hides the query or stored table of its name."""
        tables = {name: self._store(v) for name, v in values.items() if isinstance(v, pa.Table)}
        scalars = {name: value for name, value in values.items() if name not in tables}
        return replace(
            self, parameters={**self.parameters, **scalars}, tables={**self.tables, **tables}
        )

    def rows(self, name: str) -> list[Row]:
        return as_rows(self.warehouse.connection.execute(*self._statement(name)))

    def row(self, name: str) -> Row:
        [row] = self.rows(name)
        return row

    def value(self, name: str) -> Any:
        return next(iter(self.row(name).values()))

    def table(self, name: str) -> pa.Table:
        text, values = self._statement(name)
        return self.warehouse.connection.sql(text, params=values).to_arrow_table()

    def stream(
        self, name: str, columns: Sequence[str], batch_rows: int = BATCH_ROWS
    ) -> pa.RecordBatchReader:
        """These columns in batches, which must be read to their end before the next query."""
        text, values = self._statement(name)
        chosen = f"SELECT {', '.join(columns)} FROM ({text})"
        return self.warehouse.connection.sql(chosen, params=values).to_arrow_reader(batch_rows)

    def materialize(self, name: str) -> str:
        """The name of a temporary table that holds the relation."""
        if (key := self._key(name)) not in (made := self.warehouse.temporary_tables):
            amended = (query := _query(name)) and query.amends
            if file := self.warehouse.saved_relations.get(key):
                with pa.memory_map(str(file)) as rows:
                    self._store(pa.ipc.open_stream(rows).read_all(), key)
            elif amended and not self.value(f"SELECT EXISTS (FROM {amended})"):
                made[key] = self.materialize(amended)
            else:
                made[key] = self._create(*self._compose(name))
        return made[key]

    def view(self, name: str) -> str:
        """The name of a temporary view of a relation without parameters of its own.

        The name is the same in every connection, since saved relations are known by it.
        """
        view = f"{name}_{sha256(repr(self._key(name)).encode()).hexdigest()[:16]}"
        text, _ = self._compose(name)
        self.warehouse.connection.execute(f"CREATE TEMP VIEW IF NOT EXISTS {view} AS {text}")
        return view

    def sampled(self) -> Self:
        """Chooses the sample of policies that the queries of renewals.sql read."""
        return self.bind(sample_step=self.bind(sampled_lines=_SAMPLED_LINES).value("sample_step"))

    def save(self, folder: Path) -> Saved:
        """Writes the slow relations made so far, for a later connection to `restore`.

        They stay true, since stored rows never change.
        """
        saved = self.warehouse.saved_relations
        for key, table in self.warehouse.temporary_tables.items():
            if key not in saved and (query := _query(key[0])) and query.saved:
                rows, saved[key] = self.stream(f"FROM {table}", ["*"]), folder / table
                with pa.ipc.new_stream(str(saved[key]), rows.schema) as file:
                    for batch in rows:
                        file.write_batch(batch)
        return saved

    def restore(self, saved: Saved) -> None:
        """Each is read when it is first needed."""
        self.warehouse.saved_relations.update(saved)

    def _key(self, name: str) -> tuple[str, ...]:
        return (name, *sorted(set(self._inputs(name, set()))))

    def _store(self, rows: pa.Table, key: tuple[str, ...] = ()) -> str:
        with self.warehouse.registered("bound_rows", rows):
            table = self._create("FROM bound_rows", {})
        self.warehouse.temporary_tables[key or (table,)] = table
        return table

    def _create(self, text: str, values: Mapping[str, Any]) -> str:
        table = f"relation_{next(_TABLE_NUMBERS)}"
        self.warehouse.connection.execute(f"CREATE TEMP TABLE {table} AS {text}", values or None)
        return table

    def _inputs(self, name: str, seen: set[str]) -> Iterator[str]:
        """All that the relation's rows depend on, beside the stored tables."""
        if name in self.tables:
            yield self.tables[name]
        elif query := _query(name):
            yield from (f"{each} = {self.parameters[each]!r}" for each in query.parameters)
            for other in query.reads:
                if other not in seen:
                    seen.add(other)
                    yield from self._inputs(other, seen)

    def _statement(self, name: str) -> tuple[str, dict[str, Any] | None]:
        if (query := _query(name)) and query.materialized:
            return f"FROM {self.materialize(name)}", None
        text, values = self._compose(name)
        return text, values or None

    def _compose(self, name: str) -> tuple[str, dict[str, Any]]:
        """The query, after a WITH clause that defines what it reads."""
        definitions: dict[str, str] = {}
        values: dict[str, Any] = {}

        def text_of(query: _Query) -> str:
            values.update({each: self.parameters[each] for each in query.parameters})
            for other in query.reads:
                if other in self.tables:
                    definitions[other] = f"FROM {self.tables[other]}"
                elif other not in definitions and (read := _query(other)):
                    stored = read.materialized
                    definitions[other] = (
                        f"FROM {self.materialize(other)}" if stored else text_of(read)
                    )
            return query.text

        if (query := _query(name)) is None:
            raise KeyError(f"sql/book has no query named {name}")
        text = text_of(query)
        if not definitions:
            return text, values
        clause = ",\n".join(f"{n} AS NOT MATERIALIZED ({d})" for n, d in definitions.items())
        own = text.removeprefix("WITH ")
        return f"WITH {clause}{',' if own != text else ''}\n{own}", values


def rows_of(
    warehouse: Warehouse,
    deliveries: Sequence[int],
    segment_by: str | None = None,
    policy: str | None = None,
    *,
    resolves_cover: bool = True,
) -> Relations:
    """The relations of these deliveries that hold at any valuation date; of one policy if named."""
    warehouse.connection.execute((_FOLDER / "macros.sql").read_text(encoding="utf-8"))
    relations = Relations(warehouse).bind(
        deliveries=list(deliveries),
        segment_by=segment_by,
        spells_end=None,
        years_as_spells=False,
        known_until=None,
        earlier_extracts=[],
        resolves_cover=resolves_cover,
        overlaps=None,
    )
    if relations.value("has_previous_ids"):
        views = {table: relations.view(f"renamed_{table}") for table in _OF_POLICIES}
        relations = replace(relations, tables=views)
    if policy is None:
        return relations
    own = {
        table: warehouse.connection.sql(
            f"FROM {relations.tables.get(table, table)} WHERE policy_id = ?", params=[policy]
        ).to_arrow_table()
        for table in _OF_POLICIES
    }
    of_policy = relations.bind(**own)
    if of_policy.value("SELECT EXISTS (FROM tangled_cover WHERE claim_count > 0)"):
        # Only the whole book tells whether overlapping lines repeat their claims.
        whole = {"amended_cover": relations.materialize("amended_cover")}
        return replace(of_policy, tables={**of_policy.tables, **whole})
    return of_policy


def split_policies(rows: Relations, seed: int, one_in: int, *, held_out: bool) -> Relations:
    """The rows of the policies that a backtest holds out, or else of all the others.

    Both sides keep the whole book's risk classes, which a fixed tariff may name.
    """
    rows = rows.bind(seed=seed, one_in=one_in, held_out=held_out)
    views = {table: rows.view(f"split_{table}") for table in _OF_POLICIES}
    classes = {"class_codes": rows.materialize("class_codes")}
    return replace(rows, tables={**rows.tables, **views, **classes})
