"""The settings that say how each kind of file is read and checked."""

import re
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from .columns import COLUMNS
from .columns import KINDS as KINDS
from .columns import Kind as Kind
from .section import Number, PeriodLabel, Secret, Section, UnknownKeyError, Whole

ExposureUnit = Literal["years", "months", "days"]
_Cell = Annotated[str, Field(coerce_numbers_to_str=True)]

_SELECT = re.compile(
    r"(?:\s|\(|--[^\n]*\n|/\*.*?\*/)*+(?:select|with)\b", re.IGNORECASE | re.DOTALL
)
_ORDER_BY = re.compile(r"\border\s+by\b", re.IGNORECASE)
_CURRENCY_CODES = {
    sign: code
    for code, signs in {
        "EUR": "€ EURO EUROS",
        "GBP": "£",
        "USD": "$ US$",
        "CHF": "FR SFR",
        "PLN": "ZŁ ZL",
        "CZK": "KČ",
        "HUF": "FT",
        "BRL": "R$",
        "AUD": "A$ AU$",
        "CAD": "C$ CA$",
        "NZD": "NZ$",
    }.items()
    for sign in signs.split()
}


def is_address(pattern: str) -> bool:
    """Whether this is an address such as s3://bucket/claims.csv, and not a path."""
    return "://" in pattern


def is_named(file_name: str, pattern: str) -> bool:
    """Whether a pattern matches, or is the very name, which may have brackets of its own."""
    return file_name == pattern or fnmatchcase(file_name, pattern)


def currency_code(text: str) -> str:
    """One spelling for each currency, such as EUR for eur and €."""
    code = text.strip().upper().rstrip(".")
    return _CURRENCY_CODES.get(code, code)


def _reads_back(pattern: str) -> bool:
    """Whether a date that is written in this strptime pattern can be read from it again."""
    if "%y" not in pattern.lower():
        return False
    day = datetime(2024, 3, 31, tzinfo=UTC)
    try:
        return datetime.strptime(day.strftime(pattern), pattern).replace(tzinfo=UTC) == day
    except (ValueError, re.error):
        return False


class ControlTotals(Section):
    """What the sender says that one file holds."""

    rows: Annotated[Whole, Field(ge=0)] | None = None
    sum: Number | None = None

    @model_validator(mode="after")
    def _states_something(self) -> Self:
        if self.rows is None and self.sum is None:
            raise ValueError("it should give rows, sum or both, such as { rows = 812 }")
        return self


class Source(Section):
    """How to read one kind of file."""

    COLUMNS: ClassVar[tuple[str, ...]] = ()

    files: tuple[str, ...] = ()
    database: Secret | None = None
    query: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    keep: dict[str, tuple[str | int | float | bool, ...]] = Field(default_factory=dict)
    recode: dict[str, dict[str, _Cell]] = Field(default_factory=dict)
    period: PeriodLabel | None = None
    cumulative: bool = False
    sheet: str | tuple[str, ...] | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    date_format: str | None = None
    expectations: tuple[dict[str, Any], ...] = ()
    control_totals: dict[str, ControlTotals] = Field(default_factory=dict)  # by file name

    @model_validator(mode="before")
    @classmethod
    def _query_is_a_full_extract(cls, given: Any) -> Any:
        """Makes a query cumulative by default, so that a deleted row stops counting."""
        is_query = isinstance(given, dict) and given.get("query")
        return {"cumulative": True} | given if is_query else given

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if (self.database is None) != (self.query is None):
            raise ValueError("database and query go together. Give both")
        if self.query and self.files:
            raise ValueError("a query takes the place of files. Remove one of the two")
        return self

    @field_validator("query")
    @classmethod
    def _only_reads(cls, query: str | None) -> str | None:
        if query is not None and not _SELECT.match(query):
            raise ValueError('it should be a SELECT, such as "SELECT * FROM claims"')
        return query and query.strip().rstrip(";")

    @field_validator("columns")
    @classmethod
    def _refuse_unknown_columns(cls, columns: dict[str, str]) -> dict[str, str]:
        for name in columns:
            if name not in cls.COLUMNS:
                raise UnknownKeyError(name, list(cls.COLUMNS))
        return columns

    @field_validator("keep", mode="before")
    @classmethod
    def _allow_single_values(cls, keep: Any) -> Any:
        if not isinstance(keep, dict):
            return keep
        return {name: v if isinstance(v, list | tuple) else [v] for name, v in keep.items()}

    @field_validator("encoding")
    @classmethod
    def _is_known_encoding(cls, name: str | None) -> str | None:
        try:
            known = "utf-8" if name is None else name
            "a,\n".encode(known).decode(known, "replace")  # as files are read; "idna" cannot
        except (LookupError, ValueError):
            raise ValueError(f'"{name}" is not an encoding such as "utf-8" or "cp1252"') from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _is_one_mark(cls, mark: str | None) -> str | None:
        mark = "\t" if mark in ("tab", "\\t") else mark
        if mark is not None and (len(mark) != 1 or mark.isalnum() or mark in '"\r\n\0'):
            raise ValueError('it should be one character such as ";", or "tab"')
        return mark

    @field_validator("date_format")
    @classmethod
    def _gives_a_date(cls, pattern: str | None) -> str | None:
        if pattern not in (None, "sas") and not _reads_back(pattern or ""):
            raise ValueError('it should be a strptime pattern such as "%d/%m/%Y %H.%M", or "sas"')
        return pattern

    @property
    def local_files(self) -> list[str]:
        return [pattern for pattern in self.files if not is_address(pattern)]

    @property
    def remote_files(self) -> list[str]:
        return [pattern for pattern in self.files if is_address(pattern)]

    @property
    def is_remote(self) -> bool:
        return bool(self.query or self.remote_files)


class ExposureSource(Source):
    COLUMNS = tuple(COLUMNS["exposures"])

    exposure_unit: ExposureUnit | None = None  # years, unless the figures say they cannot be
    end_date_inclusive: bool = True
    counts_include_nil: bool = True
    overlaps: Literal["add", "once", "latest"] | None = None

    @model_validator(mode="after")
    def _has_a_latest_row(self) -> Self:
        if self.overlaps == "latest" and self.query and not _ORDER_BY.search(self.query):
            raise ValueError(
                'overlaps = "latest" lets a later row replace an earlier one, and a database '
                "gives rows in any order. End the query with ORDER BY and the endorsement's number"
            )
        return self

    @property
    def row_is_policy(self) -> bool:
        return self.columns.get("policy_id") == ""


class ClaimSource(Source):
    COLUMNS = tuple(COLUMNS["claims"])

    rows: Literal["claims", "movements"] = "claims"
    # By pattern of file name, since earlier files keep their unit when later ones change it.
    divide_amounts: dict[str, Annotated[Number, Field(gt=0)]] = Field(default_factory=dict)
    # What one unit of each currency is worth in the book's. They also convert the money of cover.
    exchange_rates: dict[str, Annotated[Number, Field(gt=0)]] = Field(default_factory=dict)

    @field_validator("exchange_rates")
    @classmethod
    def _names_each_currency_once(cls, given: dict[str, float]) -> dict[str, float]:
        rates: dict[str, float] = {}
        for name, rate in given.items():
            if rates.setdefault(code := currency_code(name), rate) != rate:
                raise ValueError(f"it has two rates for {code}. Keep one")
        return rates

    @property
    def are_movements(self) -> bool:
        return self.rows == "movements"


class TotalSource(Source):
    COLUMNS = tuple(COLUMNS["totals"])

    exposure_unit: ExposureUnit = "years"


class CheckSettings(Section):
    """How far a delivery may stray from earlier ones, as a ratio either way."""

    max_volume_ratio: Number = Field(default=2.0, gt=1)
    max_frequency_ratio: Number = Field(default=1.5, gt=1)
    max_amount_ratio: Number = Field(default=2.0, gt=1)
    max_unit_ratio: Number = Field(default=10.0, gt=1)
    accept_units: tuple[str, ...] = ()  # patterns of file names that may pass max_unit_ratio

    def accepts_unit_of(self, file_name: str) -> bool:
        return any(is_named(file_name, pattern) for pattern in self.accept_units)
