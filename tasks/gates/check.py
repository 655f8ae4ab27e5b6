"""How a gate is declared, and the two steps that run every declared gate.

`read_for_gates` runs their queries while the book is open, and `check_gates` judges the version
once it is priced. A gate is a function under `@gate`, or under `@record_gate` if it only looks
for suspect rows.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from math import inf
from typing import Any, TypeVar

from ...core.model.book import WHOLE_BOOK
from ...core.model.daily import Daily
from ...core.progress import step
from ...core.projection.projection import Projection
from ...core.settings import MATERIAL, GateSettings, Settings
from ...sql.book.relations import Relations
from ...sql.storage.warehouse import Row
from ..book.earlier import EarlierVersions
from ..book.rated_book import RatedBook
from ..book.scope import BookRecords
from ..model.fit import FittedModel
from ..model.price import PricedBook
from ..model.review import Review
from .warnings import skipped_steps, warnings_and_notes

MOST_TOLD = 4  # findings in one reason

_PRICED_CLAIMS = """
-- One row: the policies' claims, those of them that are not listed, and the mean limited claim.
SELECT
    coalesce(sum(claim_count) FILTER (policy_id IS NOT NULL), 0)::BIGINT AS claims,
    coalesce(sum(claim_count) FILTER (NOT listed), 0)::BIGINT AS unlisted,
    coalesce(
        exact_sum(least(coalesce(amount, 0), $claim_limit * claim_count))
        / sum(claim_count) FILTER (amount IS NOT NULL),
        1
    ) AS mean_claim
FROM counted
"""

_SETTLED = """
-- A row per gate, with its subjects in the versions that were in force before $before was made.
SELECT gate, flatten(list(subjects)) AS subjects
FROM gate_results
JOIN validity USING (version)
WHERE $before::INTEGER IS NULL
    OR event < (SELECT min(event) FROM events WHERE events.subject = 'version' AND number = $before)
GROUP BY gate
"""


@dataclass(frozen=True)
class OpenBook:
    """What a gate reads from. Its queries may use $claim_limit and $mean_claim."""

    records: BookRecords
    settings: Settings
    delivered: Relations  # every row of the deliveries
    experience: Relations  # the rows as far as they are experience at the valuation date
    claims: int  # those that policies have
    unlisted: int  # those that are counted on cover, and not listed
    mean_claim: float  # within pricing.limit; a claim of unknown size costs this much

    @property
    def priced_cost(self) -> float:
        return max(self.claims, 1) * self.mean_claim


@dataclass(frozen=True, eq=False)
class Candidate:
    """A version that is priced, and that the gates have yet to judge."""

    settings: Settings
    rated: RatedBook
    accounts: list[Row]  # what became of each delivery's rows
    earlier: EarlierVersions
    fitted: FittedModel
    prices: PricedBook | None  # None for a book without policies
    review: Review


@dataclass(frozen=True, eq=False)
class Case(Candidate):
    """A candidate as one gate sees it."""

    settled: Collection[str]  # the subjects of this gate that an earlier approval accepted
    daily: Daily | None  # cover and claims by day, gaps included; None without policies' cover

    @property
    def limits(self) -> GateSettings:
        return self.settings.gates

    @property
    def projection(self) -> Projection | None:
        return self.fitted.projections.get(WHOLE_BOOK)


@dataclass(frozen=True)
class Outcome:
    """What a gate says of a version. A gate that does not apply returns None."""

    passed: bool
    reason: str
    cure: str = ""  # follows the reason if the version is held
    subjects: list[str] | None = None  # what the gate found, which an approval settles
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Finding:
    """Something that speaks against the records being whole."""

    subject: str  # names the finding in later runs, so that an approval settles it for good
    text: str  # the place, the cause and the cure
    share: float = 1.0  # of the total premium, that it could move
    ids: str = ""  # a warning that names the rows, since reasons go to alerts and to Prefect


def weight_of(claims: int, share: float) -> str:
    """How a finding says what its claims weigh."""
    return f"{claims:,} in all, with {share:.1%} of the cost"


@dataclass(frozen=True)
class Gate:
    name: str
    order: int
    read: Callable[[OpenBook], Any] | None
    judge: Callable[..., Outcome | None]


GATES: list[Gate] = []

Judge = TypeVar("Judge", bound=Callable[..., Outcome | None])
Find = Callable[[OpenBook], Iterable[Finding]]


def gate(
    name: str, *, order: int, read: Callable[[OpenBook], Any] | None = None
) -> Callable[[Judge], Judge]:
    """Declares a gate: a function of a `Case`, and of what `read` returned if `read` is given.

    It returns an `Outcome`, or `None` where it does not apply. A held version gives its reasons by
    rising `order`.
    """

    def register(judge: Judge) -> Judge:
        GATES.append(Gate(name, order, read, judge))
        GATES.sort(key=lambda each: each.order)
        return judge

    return register


def record_gate(
    name: str, *, order: int, if_right: str, warns: bool = True
) -> Callable[[Find], Find]:
    """Declares a gate as a function that yields findings from the open book, to be `weighed`.

    It holds the version if they are material together, and an approval settles them for good.
    """

    def judge(case: Case, findings: Sequence[Finding]) -> Outcome | None:
        return weighed(findings, case.settled, if_right, warns=warns)

    def register(find: Find) -> Find:
        gate(name, order=order, read=lambda book: list(find(book)))(judge)
        return find

    return register


def weighed(
    findings: Sequence[Finding], settled: Collection[str], if_right: str, *, warns: bool = True
) -> Outcome | None:
    """Holds the version if the findings that no approval has settled are material together.

    `if_right` says when to approve. Slighter findings are warnings, as a policy may pay for them.
    """
    if not findings:
        return None
    unsettled = sorted((f for f in findings if f.subject not in settled), key=lambda f: -f.share)
    texts = [finding.text for finding in unsettled]
    ids = [finding.ids for finding in unsettled if finding.ids]
    if sum(finding.share for finding in unsettled) > MATERIAL:
        more = [f"There are {len(texts) - MOST_TOLD} more."] if texts[MOST_TOLD:] else []
        reason, cure = " ".join(texts[:MOST_TOLD] + more), f"{if_right}, approve this version."
        return Outcome(False, reason, cure, [finding.subject for finding in findings], ids)
    reason = "An earlier approval accepted what this gate found."
    if unsettled:
        reason = f"What this gate found could move the total premium by {MATERIAL:.0%} at most."
    accepted = [finding.subject for finding in findings if finding.subject in settled]
    return Outcome(True, reason, subjects=accepted or None, warnings=texts + ids if warns else ())


@dataclass(frozen=True, eq=False)
class BookFacts:
    """What the gates keep of a book once it is closed."""

    by_gate: Mapping[str, Any]  # what each gate's `read` returned
    settled: Mapping[str, list[str]]  # by gate
    daily: Daily | None


@dataclass(frozen=True)
class GateResult:
    """A row of the table gate_results."""

    gate: str
    passed: bool
    reason: str
    subjects: list[str] | None


@dataclass(frozen=True, eq=False)
class Verdict:
    gates: list[GateResult]
    warnings: list[str]
    skipped: list[str]
    notes: list[str]  # true, but of no consequence for the premiums

    @property
    def reasons(self) -> list[str]:
        return [result.reason for result in self.gates if not result.passed]


def settled_subjects(rows: Relations, before: int | None = None) -> dict[str, list[str]]:
    """By gate, what approvals have accepted: all of them, or those `before` a version was made."""
    return {row["gate"]: row["subjects"] for row in rows.bind(before=before).rows(_SETTLED)}


def read_for_gates(records: BookRecords, settings: Settings) -> BookFacts:
    """For a stored version, the approvals that came after it have settled nothing."""
    limit = settings.pricing.limit or inf
    priced = records.relations.bind(claim_limit=limit).row(_PRICED_CLAIMS)
    delivered, experience = (
        relations.bind(claim_limit=limit, mean_claim=priced["mean_claim"])
        for relations in (records.delivered, records.relations)
    )
    book = OpenBook(records, settings, delivered, experience, **priced)
    return BookFacts(
        by_gate={each.name: each.read(book) for each in GATES if each.read},
        settled=settled_subjects(delivered, records.version and records.version.version),
        daily=records.daily(),
    )


@step("Check the gates", brief=True)
def check_gates(candidate: Candidate, facts: BookFacts) -> Verdict:
    parts = {field.name: getattr(candidate, field.name) for field in fields(Candidate)}
    results, slight = [], []
    for each in GATES:
        case = Case(**parts, settled=facts.settled.get(each.name, ()), daily=facts.daily)
        outcome = each.judge(case, facts.by_gate[each.name]) if each.read else each.judge(case)
        if outcome:
            reason = outcome.reason
            if outcome.cure and not outcome.passed:
                reason += f" {outcome.cure}"
            results.append(GateResult(each.name, bool(outcome.passed), reason, outcome.subjects))
            slight += outcome.warnings
    book, fitted, settings = candidate.rated.book, candidate.fitted, candidate.settings
    warnings, notes = warnings_and_notes(book, fitted, candidate.prices, settings)
    return Verdict(
        gates=results,
        warnings=[*candidate.rated.warnings, *slight, *warnings],
        skipped=list(skipped_steps(book, fitted, settings)),
        notes=[*(ageing.notes if (ageing := candidate.rated.rating.ageing) else ()), *notes],
    )
