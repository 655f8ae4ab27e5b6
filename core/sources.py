"""The settings that say how each kind of file is read and checked."""

from typing import Any, ClassVar, Literal, get_args

from pydantic import Field, field_validator

from .section import Number, PeriodLabel, Section, UnknownKeyError

Kind = Literal["exposures", "claims", "totals"]
KINDS: tuple[Kind, ...] = get_args(Kind)
ExposureUnit = Literal["years", "months", "days"]


class Source(Section):
    """How to read one kind of file."""

    COLUMNS: ClassVar[tuple[str, ...]] = ()

    files: tuple[str, ...] = ()
    columns: dict[str, str] = Field(default_factory=dict)
    keep: dict[str, tuple[str | int | float | bool, ...]] = Field(default_factory=dict)
    period: PeriodLabel | None = None
    cumulative: bool = False
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    expectations: tuple[dict[str, Any], ...] = ()

    @field_validator("columns")
    @classmethod
    def _refuse_unknown_columns(cls, columns: dict[str, str]) -> dict[str, str]:
        for name in columns:
            if name not in cls.COLUMNS:
                raise UnknownKeyError(name, list(cls.COLUMNS))
        return columns


class ExposureSource(Source):
    COLUMNS = (
        "policy_id",
        "risk_id",
        "period",
        "start_date",
        "end_date",
        "exposure",
        "claim_count",
        "tariff",
    )

    exposure_unit: ExposureUnit = "years"
    end_date_inclusive: bool = True
    counts_include_nil: bool = True


class ClaimSource(Source):
    COLUMNS = ("policy_id", "claim_id", "accident_date", "period", "amount")


class TotalSource(Source):
    COLUMNS = ("period", "claim_count", "exposure")

    exposure_unit: ExposureUnit = "years"


class CheckSettings(Section):
    """How far a delivery may stray from earlier ones, as a ratio either way."""

    max_volume_ratio: Number = Field(default=2.0, gt=1)
    max_frequency_ratio: Number = Field(default=1.5, gt=1)
    max_amount_ratio: Number = Field(default=2.0, gt=1)
