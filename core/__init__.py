"""The model: arrays in, frozen values out. Only these names are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .bootstrap import TestResult as TestResult
    from .count_fit import fit_counts as fit_counts
    from .counts import expected_frequency as expected_frequency
    from .counts import frequency_interval as frequency_interval
    from .counts import probability_active as probability_active
    from .errors import DataError as DataError
    from .errors import PremiaError as PremiaError
    from .errors import SettingsError as SettingsError
    from .first_claim import fit_first_claims as fit_first_claims
    from .histories import Histories as Histories
    from .joint_fit import fit_joint as fit_joint
    from .paper_em import paper_count_em as paper_count_em
    from .paper_em import paper_size_em as paper_size_em
    from .params import CountParams as CountParams
    from .params import Fit as Fit
    from .params import JointParams as JointParams
    from .params import SizeParams as SizeParams
    from .pure_premia import frequency_premium as frequency_premium
    from .pure_premia import joint_premium as joint_premium
    from .pure_premia import product_premium as product_premium
    from .size_fit import fit_sizes as fit_sizes
    from .trials import count_tests as count_tests
    from .trials import size_tests as size_tests

_MODULES = {
    "TestResult": "bootstrap",
    "fit_counts": "count_fit",
    "expected_frequency": "counts",
    "frequency_interval": "counts",
    "probability_active": "counts",
    "DataError": "errors",
    "PremiaError": "errors",
    "SettingsError": "errors",
    "fit_first_claims": "first_claim",
    "Histories": "histories",
    "fit_joint": "joint_fit",
    "paper_count_em": "paper_em",
    "paper_size_em": "paper_em",
    "CountParams": "params",
    "Fit": "params",
    "JointParams": "params",
    "SizeParams": "params",
    "frequency_premium": "pure_premia",
    "joint_premium": "pure_premia",
    "product_premium": "pure_premia",
    "fit_sizes": "size_fit",
    "count_tests": "trials",
    "size_tests": "trials",
}
__all__ = sorted(_MODULES)  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    # SciPy is slow to import, and commands that only read the warehouse do without it.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)
