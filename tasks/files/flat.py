"""A flat file holds policies and their claims. Read for its claims, most of its rows have none."""

import numpy as np

from .cells import is_nothing, matches, trimmed
from .format_detection import Formats
from .layout import Layout
from .table import Batch, Shape


def rows_with_claims(batch: Batch, layout: Layout, formats: Formats) -> Batch:
    """Those with a claim id, an accident date, an amount other than 0, or a counted nil claim."""
    has_claim = batch.shapes != Shape.WHOLE  # a broken row stays, to be quarantined
    for at in layout.among(["claim_id"]).values():
        ids = trimmed(batch.cells[at])
        has_claim |= ~(is_nothing(ids) | matches(ids, r"[-.0]"))
    for at in layout.among(["accident_date"]).values():
        has_claim |= ~formats.read_dates(at, batch.cells[at]).blank
    is_counted = np.zeros(len(has_claim), bool)
    if "claim_count" in layout.watched:
        is_counted = matches(trimmed(batch.cells[layout.watched["claim_count"]]), r"[1-9].*")
    for at in layout.among(["amount", "paid", "outstanding"]).values():
        amounts = formats.read_numbers(at, batch.cells[at])
        has_claim |= ~amounts.blank & ((amounts.values != 0) | is_counted)
    return batch.only(has_claim)
