"""Reads the spans of a book's cover as arrays."""

from typing import Any

import pyarrow as pa

from ...core.model.cover import DistinctSpans, SpanShares
from .scope import Records


def read_spans(records: Records) -> DistinctSpans:
    shares = SpanShares(**arrays(records.relations.table("span_shares")))
    return DistinctSpans(**arrays(records.relations.table("span_days")), shares=shares)


def arrays(table: pa.Table) -> dict[str, Any]:
    return {name: table[name].to_numpy() for name in table.column_names}
