"""A rate book as rates.json holds it. docs/new-business.md gives each key, and a reader.

`verify` compares published files with this document, so what it says of a version that has been
released must never change.
"""

from itertools import pairwise, product
from math import isfinite
from typing import Any

from ..tariff.factors import BLANK, Bands, Levels
from ..tariff.tables import Relativities, Table
from .basis import Basis
from .new_business import RateBook
from .terms import Terms

Document = dict[str, Any]


def rates_document(book: RateBook) -> Document:
    return {
        "format": 1,
        "version": book.version,
        "experience_end": book.experience_end.isoformat(),
        "segment_by": book.segment_by,
        "segments": {name: _terms(terms) for name, terms in book.terms.items()},
        "min_relativity": book.floor,
        "max_relativity": book.cap,
        "renewals": dict(book.renewals),
        "experience_years": book.experience_years,
        "at_fault_share": book.at_fault_share,
        "calendar": [
            {"period": str(period), "years": years, "factor": factor}
            for period, years, factor in book.periods()
        ],
        "mean_tariff": book.mean_tariff,
        "tariff": {
            measure: _tables(own)
            for measure, own in vars(book.tariff).items()
            if own.tables or measure != "at_fault"
        },
    }


def _terms(terms: Terms) -> Document:
    basis = terms.basis
    return {
        "level": _finite(terms.newcomer_rate(in_money=True)) if basis.in_money else None,
        "frequency": terms.newcomer_rate(in_money=False),
        "severity_mix": terms.severity_mix,
        "loading": terms.loading,
        "rebalance": terms.rebalance_factor,
        "renewal_factor": terms.renewal_factor,
        **vars(terms.expenses),
        "credibility": _credibility(basis),
    }


def _credibility(basis: Basis) -> Document:
    """The formula of the bonus-malus factor, and only the parameters that it takes."""
    counts = {**vars(basis.counts), "kappa": basis.kappa}
    if not (basis.sizes and (basis.joint or basis.method == "product")):
        return {"formula": "frequency", **counts}
    sizes = {**vars(basis.sizes), "limit": basis.limit}
    if basis.joint:
        del sizes["nu"]
    return {"formula": "joint" if basis.joint else "product", **counts, **sizes}


def _tables(relativities: Relativities) -> Document:
    return {"base": relativities.base, "tables": list(map(_table, relativities.tables))}


def _table(table: Table) -> Document:
    lines = zip(product(*map(_levels, table.axes)), table.relativities.tolist(), strict=True)
    return {
        "factors": [axis.factor for axis in table.axes],
        "lines": [{"levels": list(levels), "relativity": value} for levels, value in lines],
    }


def _levels(axis: Levels) -> list[str | Document]:
    """A category is its text. A band has its limits, and a code for "unknown" its number."""
    if not isinstance(axis, Bands):
        return list(axis.labels)
    limits = pairwise(map(_finite, [axis.low, *axis.edges, axis.high]))
    bands = ({"from": low, "below": high} for low, high in limits)
    return [*bands, *({"code": code} for code in axis.codes), *[BLANK] * axis.has_blank]


def _finite(number: float) -> float | None:
    """JSON has no infinity."""
    return number if isfinite(number) else None
