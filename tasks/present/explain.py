"""Traces one policy from its rows to its premium."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pyarrow as pa

from ...core.errors import PremiaError, SettingsError
from ...core.model.cover import Cover
from ...core.model.histories import Histories
from ...core.pricing.premium_steps import with_bounds, workings
from ...core.pricing.terms import Expenses, Terms
from ...core.tariff.factors import Risks
from ...core.tariff.tables import lines_of_risk
from ...sql.ledger import versions
from ...sql.ledger.versions import StoredVersion, When
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace
from ..book.claims import read_own_amounts
from ..book.earlier import anchors_of, ids_of_policy
from ..book.own_histories import own_spans
from ..book.past_premiums import PAST_PREMIUMS
from ..book.rating import Rating, no_policies
from ..book.scope import BookRecords, arrays, read_spans
from .view import projection_behind

_AS_DELIVERED = ("file", "line", "risk_id", "first_day", "last_day", "exposure")


def explain(
    workspace: Workspace, policy: str, version: int | None, when: When | None = None
) -> Row:
    """The document of `premia explain`: the policy's stored row, and all that led to it."""
    with workspace.read() as warehouse:
        version, then = (when or When()).find(warehouse, version)
        found = versions.find(warehouse, version)
        policy, *previous = ids_of_policy(warehouse, found.version, policy)
        records = BookRecords.of_version(warehouse, found, policy)
        cover, tariff_lines = _cover(records, Rating.of_version(warehouse, found))
        claims, history_from = records.relations.rows("policy_claims"), records.history_from
        amounts = read_own_amounts(records)["amount"].to_numpy()
        stored = warehouse.row("summaries/policy", version=found.version, policy=policy)
        if stored is None:
            if not warehouse.rows("versions/bases", version=found.version):
                raise no_policies(found)
            raise _not_priced(policy, found, cover)
        terms = versions.terms_of(warehouse, found)[stored["segment"]]
        caps = [*_anchors(warehouse, found, [policy, *previous]), *floor_and_cap(found)]
        described = describe_terms(warehouse, found, terms)
    history = Histories(
        np.array([stored["claim_count"]]),
        np.array([stored["rated_exposure"]]),
        amounts,
        np.zeros(amounts.size, dtype=np.int64),
        np.array([stored["past_tariff"] or 1.0]),
    )
    tariff, relativity, severity = (stored[n] for n in ("tariff", "relativity", "severity_tariff"))
    steps = workings(terms, history, tariff, relativity, ", then ".join(caps), severity)
    charged = {name: stored[name] for name in PAST_PREMIUMS if stored[name]}
    steps = with_bounds(steps, terms, found.settings["pricing"]["max_premium_change"], charged)
    _refuse_mismatch({step.name: step.value for step in steps}, stored)
    return stored | {
        **then,
        "previous_policy_ids": previous,
        "status": found.status,
        "experience_end": found.experience_end,
        "history_from": history_from,
        "at_fault_share": found.at_fault_share,
        "cover": cover,
        "claims": claims,
        "amounts": amounts.tolist(),
        **described,
        "factors": premium_factors(terms, tariff, relativity, severity),
        "tariff_lines": tariff_lines,
        "steps": [vars(step) for step in steps],
    }


def premium_factors(
    terms: Terms, tariff: float, relativity: float, severity_tariff: float | None
) -> Row:
    """The factors whose product is the premium before expenses; `loading` counts as 1 + loading.

    Without money the level is a frequency, and no loading applies.
    """
    in_money = terms.basis.in_money
    return {
        "level": terms.newcomer_rate(in_money=in_money),
        "tariff": tariff,
        "severity": float(terms.severity(severity_tariff)) if in_money else None,
        "experience": relativity,
        "loading": terms.loading if in_money else None,
        "rebalance": terms.rebalance_factor if in_money else None,
        "expenses": vars(terms.expenses) if in_money and terms.expenses != Expenses() else None,
    }


def describe_terms(warehouse: Warehouse, version: StoredVersion, terms: Terms) -> Row:
    """The basis and the projection that these terms price with."""
    used = (terms.basis.count_fit, terms.basis.size_fit)
    boundaries = [
        fit["boundary"]
        for fit in warehouse.rows("versions/fits", version=version.version)
        if fit["segment"] == terms.fitted_on and fit["fit"] in used and fit["boundary"]
    ]
    return {
        "basis": _basis(terms) | {"boundary": ",".join(boundaries) or None},
        "projection": projection_behind(warehouse, version, terms),
    }


def _basis(terms: Terms) -> Row:
    """The method, and only those parameters that its formulas use."""
    basis = terms.basis
    parameters = vars(basis.counts) | (vars(basis.sizes) if basis.sizes else {})
    parameters |= {"kappa": basis.kappa} if basis.kappa else {}
    unused = {"alpha2", "p"} if basis.streams == 1 else set[str]()
    if basis.sizes and basis.sizes.nu == 1:
        unused |= {"delta", "sigma", "nu"}
    if basis.joint:
        unused.add("nu")
    return {
        "method": basis.method,
        "streams": basis.streams,
        "fitted_on": terms.fitted_on,
        "limit": basis.limit,
        "parameters": {name: value for name, value in parameters.items() if name not in unused},
    }


def floor_and_cap(version: StoredVersion) -> list[str]:
    """The limits on the relativity in words, such as "at most 2.5"."""
    pricing = version.settings["pricing"]
    ends = {"at least": pricing["min_relativity"], "at most": pricing["max_relativity"]}
    return [f"{words} {end:g}" for words, end in ends.items() if end]


def _anchors(warehouse: Warehouse, version: StoredVersion, ids: list[str]) -> Iterator[str]:
    """The earlier relativities that pricing.max_change looks back to, in the order applied."""
    if (change := version.settings["pricing"]["max_change"]) is None:
        return
    found: dict[int, float] = {}
    for numbers in anchors_of(warehouse, version):
        for earlier, each in product(numbers, ids):
            if row := warehouse.row("summaries/policy", version=earlier, policy=each):
                found[earlier] = row["relativity"]
                break
    for earlier, relativity in found.items():
        yield f"within {100 * change:g}% of {relativity:.7g} (version {earlier})"


def _cover(records: BookRecords, rating: Rating) -> tuple[list[Row], list[Row]]:
    """The one policy's lines of cover, and each class that it renews in, the largest first."""
    lines, spans = records.relations.table("policy_cover"), own_spans(records, read_spans(records))
    classes, ones = rating.classes(records.relations), np.ones(len(lines))
    columns = arrays(lines.select(["span", "exposure", "tariff", "risk_class"]))
    cover = Cover(spans, np.zeros(1, np.int64), np.zeros(len(lines), np.int64), **columns)
    of_lines = rating.of_lines(spans, records.contents.months, classes)
    rows = {
        **{name: lines[name] for name in _AS_DELIVERED},
        "earned": cover.years,
        "claim_count": lines["claim_count"],
        "tariff": ones * cover.relativity(of_lines),
        "calendar_factor": ones * cover.calendar_factor(of_lines),
    }
    if rating.tariff.at_fault.tables:
        rows["fault_factor"] = ones * cover.fault_factor(of_lines)
    (renewing, weights), risks = cover.renewing(of_lines), rating.with_aged(classes).risks
    shares = np.bincount(np.asarray(renewing.risk_class), weights / weights.sum())
    by_class = [
        {
            "share": float(shares[code]),
            "lines": list(lines_of_risk(rating.tariff, risks, code)),
            "aged": list(_aged(risks, code % classes.count, code)),
        }
        for code in np.argsort(-shares, kind="stable").tolist()
        if shares[code] and rating.tariff.levels
    ]
    return pa.table(rows).to_pylist(), by_class


def _aged(risks: Risks, delivered: int, priced: int) -> Iterator[Row]:
    """The values in which the class that is priced differs from that of the latest cover."""
    for factor, values in risks.items():
        old, new = values.distinct.take(values.index[[delivered, priced]]).to_pylist()
        if old != new:
            yield {"factor": factor, "from": old, "to": new}


def _not_priced(policy: str, version: StoredVersion, cover: list[Row]) -> SettingsError:
    if cover:
        return SettingsError(
            f'Version {version.version} does not price policy "{policy}": its cover ended on '
            f"{max(row['last_day'] for row in cover)}. Name an earlier version with --version."
        )
    return SettingsError(
        f'Version {version.version} has no cover for policy "{policy}". Ids are compared '
        "exactly, leading zeros and case included; `premia export premia` lists them."
    )


def _refuse_mismatch(worked: dict[str, float], stored: Row) -> None:
    for name in ("frequency", "premium"):
        if name in worked and not np.isclose(worked[name], stored[name], rtol=1e-8, atol=0):
            raise PremiaError(
                f"The stored {name} is {stored[name]}, but the stored rows and parameters give "
                f"{worked[name]}. Run `premia verify`."
            )
