"""The name under which each fit is stored, shown and exported."""

from enum import StrEnum

_ONE_STREAM_ENDING = "_one_stream"
_BY_TARIFF_ENDING = "_by_tariff"


class FitName(StrEnum):
    POLICY_COUNTS = "policy_counts"
    POLICY_COUNTS_ONE_STREAM = "policy_counts_one_stream"
    POLICY_COUNTS_BY_TARIFF = "policy_counts_by_tariff"
    POLICY_COUNTS_BY_TARIFF_ONE_STREAM = "policy_counts_by_tariff_one_stream"
    POLICY_JOINT_BY_TARIFF = "policy_joint_by_tariff"
    POLICY_JOINT = "policy_joint"
    POLICY_JOINT_ONE_STREAM = "policy_joint_one_stream"
    PORTFOLIO_COUNTS = "portfolio_counts"
    PORTFOLIO_COUNTS_ONE_STREAM = "portfolio_counts_one_stream"
    PORTFOLIO_JOINT = "portfolio_joint"
    PORTFOLIO_JOINT_ONE_STREAM = "portfolio_joint_one_stream"
    SIZES = "sizes"
    SIZES_ONE_STREAM = "sizes_one_stream"
    SIZES_FIXED_NU = "sizes_fixed_nu"

    @property
    def one_stream(self) -> "FitName":
        """The fit of the same data without the unforeseeable stream."""
        return FitName(self + _ONE_STREAM_ENDING)

    @property
    def two_streams(self) -> "FitName":
        return FitName(self.removesuffix(_ONE_STREAM_ENDING))

    @property
    def by_tariff(self) -> "FitName":
        """The fit of the same data with credibility by tariff."""
        name = FitName(self.two_streams + _BY_TARIFF_ENDING)
        return name.one_stream if self.is_one_stream else name

    @property
    def without_tariff(self) -> "FitName":
        return FitName(self.replace(_BY_TARIFF_ENDING, ""))

    @property
    def is_one_stream(self) -> bool:
        return self.endswith(_ONE_STREAM_ENDING)
