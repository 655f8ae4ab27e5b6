"""What a workspace must hold after any history, said without premia's code.

Each action returns the next state, or raises Refused if premia must refuse it.
"""

from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Self


class Refused(Exception):
    """Its argument is a part of the message that premia must give."""


@dataclass(frozen=True)
class Rules:
    """The settings that histories vary. All other gates are too wide to hold a version."""

    loading: float = 0.0
    lead_months: int = 0
    require_approval: bool = False
    four_eyes: bool = False

    def is_looser_than(self, other: Self) -> bool:
        names = ("require_approval", "four_eyes")
        return any(getattr(self, name) < getattr(other, name) for name in names)


@dataclass(frozen=True)
class Reading:
    number: int
    is_checked: bool  # release 1.0.0 read files without today's checks
    last_year: int
    retracted: bool = False


@dataclass(frozen=True)
class Version:
    status: str
    readings: dict[str, Reading]
    rules: Rules
    bound_by: tuple[Rules, ...]
    runner: str
    applies_from: date | None


@dataclass(frozen=True)
class Decision:
    version: int
    at: datetime
    applies_from: date | None


@dataclass(frozen=True)
class Ledger:
    files: dict[str, Reading] = field(default_factory=dict)
    versions: dict[int, Version] = field(default_factory=dict)
    decisions: tuple[Decision, ...] = ()
    highest: int = 0
    withdrawn: frozenset[str] = frozenset()  # retracted, and then lost with their deliveries

    @property
    def in_force(self) -> int | None:
        return self.decisions[-1].version if self.decisions else None

    @property
    def in_use(self) -> dict[str, Reading]:
        return {name: reading for name, reading in self.files.items() if not reading.retracted}

    @property
    def retracted(self) -> frozenset[str]:
        return self.withdrawn.union(self.files.keys() - self.in_use.keys())

    def load(self, inbox: dict[str, int]) -> Self:
        """`inbox` gives each file's last year. An unchecked file is read again."""
        files = dict(self.files)
        for name, year in sorted(inbox.items()):
            if name not in self.retracted and not (name in files and files[name].is_checked):
                number = max((reading.number for reading in files.values()), default=0) + 1
                files[name] = Reading(number, True, year)
        return replace(self, files=files)

    def retract(self, name: str) -> Self:
        return replace(self, files=self.files | {name: replace(self.files[name], retracted=True)})

    def price(self, rules: Rules, login: str, now: datetime, highest_seen: int) -> Self:
        newest = self.versions.get(max(self.versions, default=0))
        if newest and (newest.readings, newest.rules) == (self.in_use, rules):
            return self
        accepted = max((n for n, v in self.versions.items() if v.status == "published"), default=0)
        bound_by = self._rules_since(accepted)
        is_held = (
            rules.require_approval
            or any(rules.is_looser_than(other) for other in bound_by)
            or (self.in_force is not None and self.in_force not in self.versions)
        )
        year = max(reading.last_year for reading in self.in_use.values()) + 1
        start = date(year, 1 + rules.lead_months, 1)
        number = max(self.highest, highest_seen) + 1
        made = Version("held", self.in_use, rules, bound_by, login, start)
        held = replace(self, versions=self.versions | {number: made}, highest=number)
        return held if is_held else held._put_in_force(Decision(number, now, start))

    def approve(
        self, number: int, login: str, now: datetime, start: date | None, replace_newer: bool
    ) -> Self:
        version = self._with_status(number, "held", "only a held version")
        rules = (version.rules, *version.bound_by, *self._rules_since(number))
        if login == version.runner and any(each.four_eyes for each in rules):
            raise Refused("four_eyes")
        if (self.in_force or 0) > number and not replace_newer:
            raise Refused("--replace-newer")
        return self._put_in_force(Decision(number, now, start or version.applies_from))

    def reject(self, number: int) -> Self:
        version = self._with_status(number, "held", "only a held version")
        return replace(self, versions=self.versions | {number: replace(version, status="rejected")})

    def roll_back(self, number: int, now: datetime) -> Self:
        if number == self.in_force:
            raise Refused("in force already")
        self._with_status(number, "published", "never in force")
        first = next(decision for decision in self.decisions if decision.version == number)
        return self._put_in_force(replace(first, at=now))

    def recover(
        self, billed: tuple[Decision, ...], retracted: frozenset[str], highest_seen: int
    ) -> Self:
        """Billing goes on as it was, and what was ever retracted stays out."""
        withdrawn = frozenset(retracted - self.files.keys())
        ledger = replace(self, highest=max(self.highest, highest_seen), withdrawn=withdrawn)
        for name in retracted & self.files.keys():
            ledger = ledger.retract(name)
        for decision in billed[len(self.decisions) :]:
            ledger = ledger._put_in_force(decision)
        return ledger

    def _put_in_force(self, decision: Decision) -> Self:
        versions = {
            number: replace(version, status="published") if number == decision.version else version
            for number, version in self.versions.items()
        }
        return replace(self, versions=versions, decisions=(*self.decisions, decision))

    def _with_status(self, number: int, status: str, otherwise: str) -> Version:
        if self.versions[number].status != status:
            raise Refused(otherwise)
        return self.versions[number]

    def _rules_since(self, number: int) -> tuple[Rules, ...]:
        return tuple(version.rules for n, version in self.versions.items() if n >= number)


def version_for(decisions: tuple[Decision, ...], day: date) -> int | None:
    """The one in force, unless cover starts before it applies: then as before it first came."""
    if not decisions:
        return None
    place = [decision.version for decision in decisions].index(decisions[-1].version)
    first = decisions[place]
    if day >= (first.applies_from or first.at.date()):
        return first.version
    return version_for(decisions[:place], day)
