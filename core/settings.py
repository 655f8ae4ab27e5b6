"""The contents of premia.toml."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Annotated, Any, Literal, NamedTuple, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, field_validator, model_validator

from .section import (
    Cron,
    KeyedError,
    Number,
    PeriodLabel,
    Secrets,
    Section,
    VoidSettingError,
    WebSecret,
    Whole,
)
from .sources import (
    CheckSettings,
    ClaimSource,
    ExposureSource,
    Kind,
    Source,
    TotalSource,
    is_address,
)

Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Trend = Annotated[Number, Field(gt=-1, lt=1)]  # a year: 0.06 for 6%
TestName = Literal[
    "chi_square",
    "kolmogorov_smirnov",
    "anderson_darling",
    "trend",
    "season",
    "autocorrelation",
]


_STORED = {"model", "projection", "pricing", "gates", "report"}
# What release 1.0.0 did, in the words of settings that it lacked. Release 2 stored them all.
_OF_RELEASE_1: dict[str, Any] = {
    "edition": 1,
    "checks": {"strict": False},
    "model": {
        "interactions": [],
        "tariff_penalty": 4.0,
        "severity_tariff": False,
        "credibility_by_tariff": False,
    },
    "projection": {"enabled": False},
    "gates": {"max_unpriced_cost": None, "max_trend": None},
}
# The same for the settings that neither release 1 nor release 2 had.
_OF_RELEASE_2: dict[str, Any] = {
    "model": {"ageing": []},
    "gates": {"max_dislocation": 1.0},
    "projection": {"expected_inflation": 0.0},
}

MATERIAL = 0.02  # a share of the total premium, or of the cost or cover that it rests on


class FixedLevel(NamedTuple):
    """A category, or with limits a band. Equal limits are a single number."""

    factor: str
    category: str | None
    low: float | None
    high: float | None


class FixedLine(NamedTuple):
    line: int  # in the file
    measure: str
    levels: tuple[FixedLevel, ...]  # two for a pair, in the order of their factors' names
    relativity: float | None  # None where the line is left to the fit


class FixedTariff(Section):
    """The file's name, and once it is read its lines. A version's settings keep their digest."""

    file: str
    digest: str | None = None
    lines: tuple[FixedLine, ...] = Field(default=(), exclude=True, repr=False)


class ModelSettings(Section):
    streams: Literal["auto", 1, 2] = "auto"
    rating_factors: tuple[str, ...] = ()
    numeric_factors: tuple[str, ...] = ()
    interactions: Literal["auto"] | tuple[tuple[str, str], ...] = "auto"
    tariff_penalty: Literal["auto"] | Positive = "auto"
    fixed_tariff: FixedTariff | None = None
    monotone: dict[str, Literal["rising", "falling"]] = Field(default_factory=dict)
    severity_tariff: bool = True
    credibility_by_tariff: bool = True
    ageing: Literal["auto"] | tuple[str, ...] = "auto"
    experience_years: Annotated[Whole, Field(ge=1, le=100)] | None = None
    segment_by: str | None = None
    min_segment_claims: Whole = Field(default=200, ge=1)
    immature_periods: Whole = Field(default=0, ge=0, le=400)
    replicates: Whole = Field(default=99, ge=19, le=100_000)
    seed: Whole = Field(default=0, ge=0, lt=2**63)

    @property
    def factors(self) -> list[str]:
        """Every column that the tariff rates by."""
        return sorted({*self.rating_factors, *self.numeric_factors})

    @field_validator("interactions", mode="before")
    @classmethod
    def _is_auto_or_pairs(cls, given: Any) -> Any:
        def is_pair(pair: Any) -> bool:
            return isinstance(pair, list | tuple) and [type(name) for name in pair] == [str, str]

        if given != "auto" and not (isinstance(given, list | tuple) and all(map(is_pair, given))):
            raise ValueError('it should be "auto", [] or pairs such as [["age", "power"]]')
        return given

    @field_validator("ageing", mode="before")
    @classmethod
    def _is_auto_or_names(cls, given: Any) -> Any:
        is_list = isinstance(given, list | tuple) and all(type(name) is str for name in given)
        if given != "auto" and not is_list:
            raise ValueError('it should be "auto", [] or numeric factors such as ["driver_age"]')
        return given

    @field_validator("tariff_penalty", mode="before")
    @classmethod
    def _is_auto_or_claims(cls, given: Any) -> Any:
        if given != "auto" and not (type(given) in (int, float) and 0 < given <= 1e9):
            raise ValueError('it should be "auto", or a number of claims above 0')
        return given

    @field_validator("fixed_tariff", mode="before")
    @classmethod
    def _names_a_file(cls, given: Any) -> Any:
        if given is None or (isinstance(given, dict) and "digest" in given):  # as it is stored
            return given
        if not (isinstance(given, str) and given.strip()):
            raise ValueError('it should be the name of one file in quotes, such as "rates.csv"')
        return {"file": given}

    @model_validator(mode="after")
    def _monotone_factors_have_an_order(self) -> Self:
        for name in self.monotone:
            if name not in self.numeric_factors:
                fault = f'"{name}" is not in numeric_factors, and only numbers have an order'
                raise KeyedError("monotone", f"{fault}. Add it there, or correct the name")
            if name == self.segment_by:
                fault = f'"{name}" is also segment_by, whose own levels would undo the order'
                raise KeyedError("monotone", f"{fault}. Remove one of the two")
        return self

    @model_validator(mode="after")
    def _factors_agree(self) -> Self:
        if both := sorted(set(self.rating_factors) & set(self.numeric_factors)):
            raise ValueError(
                f'"{both[0]}" is in both rating_factors and numeric_factors. Keep it in one'
            )
        for name in () if self.ageing == "auto" else self.ageing:
            if name not in self.numeric_factors:
                raise ValueError(f'ageing names "{name}". Name only columns of numeric_factors')
        for pair in () if self.interactions == "auto" else self.interactions:
            if len(set(pair) & set(self.factors)) < 2:
                raise ValueError(
                    f'interactions pairs "{pair[0]}" with "{pair[1]}". Name two different columns '
                    "of rating_factors or numeric_factors"
                )
        return self


class ProjectionSettings(Section):
    enabled: bool = True
    lead_months: Whole = Field(default=0, ge=0, le=36)
    outbreaks: Literal["load", "ignore"] = "load"
    frequency_trend: Trend | None = None
    severity_trend: Trend | None = None
    expected_inflation: Trend = 0.03
    development: tuple[Positive, ...] = ()
    tail: Positive | None = None
    exclude: tuple[PeriodLabel, ...] = ()
    lasting_from: PeriodLabel | None = None
    large_claim: Positive | None = None

    @model_validator(mode="after")
    def _is_not_ignored(self) -> Self:
        stated = self.model_dump(exclude_defaults=True, exclude={"enabled"})
        if stated and not self.enabled:
            raise VoidSettingError(next(iter(stated)), "enabled = false")
        return self


class PricingSettings(Section):
    method: Literal["frequency", "joint", "product"] = "frequency"
    limit: Positive | None = None
    loading: Number = Field(default=0.0, gt=-1)
    fixed_expense: Number = Field(default=0.0, ge=0)
    variable_expense: Number = Field(default=0.0, ge=0, lt=1)
    minimum_premium: Number = Field(default=0.0, ge=0)
    mean_claim: Positive | None = None
    min_relativity: Positive | None = None
    max_relativity: Positive | None = None
    max_change: Positive | None = None
    max_premium_change: Annotated[Number, Field(gt=0, le=1)] | None = None
    index: dict[PeriodLabel, Positive] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _floor_is_below_cap(self) -> Self:
        if (self.min_relativity or 0) > (self.max_relativity or float("inf")):
            raise ValueError("min_relativity is above max_relativity. Swap them")
        return self

    @model_validator(mode="after")
    def _mean_claim_is_not_ignored(self) -> Self:
        if self.mean_claim and self.method != "frequency":
            raise VoidSettingError("mean_claim", f'method = "{self.method}"')
        return self


def _if_higher(now: float, before: float | None) -> bool:
    return before is not None and now > before  # a stored version may have had no such limit


def _if_lower(now: float, before: float) -> bool:
    return now < before


def _if_fewer(now: tuple[str, ...], before: list[str]) -> bool:
    return not set(before) <= set(now)


class GateSettings(Section):
    """The last item of each annotation says when a value is looser than an earlier one."""

    max_quarantined: Annotated[Share, _if_higher] = 0.05
    max_imbalance: Annotated[Positive, _if_higher] = 0.20
    max_rate_change: Annotated[Positive, _if_higher] = 0.10
    max_dislocation: Annotated[Share, _if_higher] = 0.05
    max_unpriced_cost: Annotated[Share, _if_higher] = 0.02
    max_trend: Annotated[Positive, _if_higher] = 0.15
    min_completeness: Annotated[Share, _if_lower] = 0.70
    test_level: Annotated[Share, _if_lower] = 0.05
    require_approval: Annotated[bool, _if_lower] = False
    four_eyes: Annotated[bool, _if_lower] = False
    blocking_tests: Annotated[tuple[TestName, ...], _if_fewer] = ()

    def looser_than(self, earlier: Mapping[str, Any]) -> list[str]:
        """The names of the settings that are looser than a stored version's."""
        return [
            name
            for name, field in type(self).model_fields.items()
            if field.metadata[-1](getattr(self, name), earlier[name])
            and (name != "test_level" or earlier["blocking_tests"])  # alone it holds nothing
        ]


class ReportSettings(Section):
    by: tuple[str, ...] = ()


class MonitorSettings(Section):
    webhook: WebSecret | None = None
    notify: Secrets = ()
    heartbeat: WebSecret | None = None
    grace_days: Whole = Field(default=45, ge=0)
    max_quarantined: Share = 0.02
    false_alarm_rate: Number = Field(default=0.04, gt=0, lt=1)


class ScheduleSettings(Section):
    timezone: str = "UTC"
    watch: Cron = "*/5 * * * *"
    reprice: Cron = "0 6 15 2,5,8,11 *"
    monitor: Cron = "0 7 * * *"
    audit: Cron = "0 3 * * 0"
    settle_seconds: Number = Field(default=30, ge=0)
    patience_seconds: Number = Field(default=600, ge=0, le=1e8)
    timeout_seconds: Number = Field(default=14_400, gt=0, le=1e8)
    query_hours: Number = Field(default=24, ge=0)

    @field_validator("timezone")
    @classmethod
    def _is_known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f'"{name}" is not a time zone such as "Europe/Lisbon"') from None
        return name


class PublishSettings(Section):
    to: Secrets = ()


class ClusterSettings(Section):
    scheduler: str | None = None
    scratch: str | None = None
    wait_seconds: Positive = 60

    @field_validator("scratch")
    @classmethod
    def _is_the_same_everywhere(cls, place: str | None) -> str | None:
        if place is not None and not (is_address(place) or PurePath(place).is_absolute()):
            raise ValueError(
                'it should be a full path that every worker has, or an address such as "s3://…"'
            )
        return place


class Settings(Section):
    edition: Literal[2] = 2  # changes nothing; it stands in the files that release 2 drafted
    exposures: ExposureSource = Field(default_factory=ExposureSource)
    claims: ClaimSource = Field(default_factory=ClaimSource)
    totals: TotalSource = Field(default_factory=TotalSource)
    checks: CheckSettings = Field(default_factory=CheckSettings)
    model: ModelSettings = Field(default_factory=ModelSettings)
    projection: ProjectionSettings = Field(default_factory=ProjectionSettings)
    pricing: PricingSettings = Field(default_factory=PricingSettings)
    gates: GateSettings = Field(default_factory=GateSettings)
    report: ReportSettings = Field(default_factory=ReportSettings)
    publish: PublishSettings = Field(default_factory=PublishSettings)
    monitor: MonitorSettings = Field(default_factory=MonitorSettings)
    schedule: ScheduleSettings = Field(default_factory=ScheduleSettings)
    cluster: ClusterSettings = Field(default_factory=ClusterSettings)

    def to_store(self) -> dict[str, Any]:
        """The sections that shape a version. The others hold paths and secrets."""
        return self.model_dump(mode="json", include=_STORED)

    def fixing(self, named: FixedTariff, lines: tuple[FixedLine, ...]) -> Self:
        """These settings with the lines of their fixed tariff."""
        fixed = {"fixed_tariff": named.model_copy(update={"lines": lines})}
        return self.model_copy(update={"model": self.model.model_copy(update=fixed)})

    def source(self, kind: Kind) -> Source:
        return getattr(self, kind)

    @property
    def reported_columns(self) -> list[str]:
        """The columns of `report.by` that are read only for the report."""
        return sorted(set(self.report.by) - {*self.model.factors, self.model.segment_by})

    @property
    def has_remote_sources(self) -> bool:
        return any(source.is_remote for source in (self.exposures, self.claims, self.totals))


def stored_settings(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A version's settings, with those that are newer than its release filled in.

    They are data of that release, so they are never validated by today's rules.
    """
    of_release = {} if "projection" in stored else _OF_RELEASE_1
    sections = {
        name: defaults
        | _OF_RELEASE_2.get(name, {})
        | of_release.get(name, {})
        | stored.get(name, {})
        for name, defaults in Settings().to_store().items()
    }
    return {**of_release, **stored, **sections}
