"""The model: arrays in, frozen values out. Only these names are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .errors import DataError as DataError
    from .errors import PremiaError as PremiaError
    from .errors import SettingsError as SettingsError
    from .fitting.count_fit import fit_counts as fit_counts
    from .fitting.first_claim import fit_first_claims as fit_first_claims
    from .fitting.joint_fit import fit_joint as fit_joint
    from .fitting.paper_em import paper_count_em as paper_count_em
    from .fitting.paper_em import paper_size_em as paper_size_em
    from .fitting.size_fit import fit_sizes as fit_sizes
    from .goodness.bootstrap import TestResult as TestResult
    from .goodness.segment_tests import count_tests as count_tests
    from .goodness.segment_tests import size_tests as size_tests
    from .model.counts import expected_frequency as expected_frequency
    from .model.counts import frequency_interval as frequency_interval
    from .model.counts import probability_active as probability_active
    from .model.histories import Histories as Histories
    from .model.params import CountParams as CountParams
    from .model.params import Fit as Fit
    from .model.params import JointParams as JointParams
    from .model.params import SizeParams as SizeParams
    from .model.pure_premiums import frequency_premium as frequency_premium
    from .model.pure_premiums import joint_premium as joint_premium
    from .model.pure_premiums import product_premium as product_premium

_MODULES = {
    "TestResult": "goodness.bootstrap",
    "fit_counts": "fitting.count_fit",
    "expected_frequency": "model.counts",
    "frequency_interval": "model.counts",
    "probability_active": "model.counts",
    "DataError": "errors",
    "PremiaError": "errors",
    "SettingsError": "errors",
    "fit_first_claims": "fitting.first_claim",
    "Histories": "model.histories",
    "fit_joint": "fitting.joint_fit",
    "paper_count_em": "fitting.paper_em",
    "paper_size_em": "fitting.paper_em",
    "CountParams": "model.params",
    "Fit": "model.params",
    "JointParams": "model.params",
    "SizeParams": "model.params",
    "frequency_premium": "model.pure_premiums",
    "joint_premium": "model.pure_premiums",
    "product_premium": "model.pure_premiums",
    "fit_sizes": "fitting.size_fit",
    "count_tests": "goodness.segment_tests",
    "size_tests": "goodness.segment_tests",
}
__all__ = sorted(_MODULES)  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    # SciPy is slow to import, and commands that only read the warehouse do without it.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)
