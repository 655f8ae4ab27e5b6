"""The public names of `premia.core`, which imports this module when one is first used."""

from .errors import DataError as DataError
from .errors import PremiaError as PremiaError
from .errors import SettingsError as SettingsError
from .fitting.count_fit import fit_counts as fit_counts
from .fitting.joint_fit import fit_first_claims as fit_first_claims
from .fitting.joint_fit import fit_joint as fit_joint
from .fitting.paper_em import paper_count_em as paper_count_em
from .fitting.paper_em import paper_size_em as paper_size_em
from .fitting.size_fit import fit_sizes as fit_sizes
from .goodness.bootstrap import TestResult as TestResult
from .goodness.count_tests import count_tests as count_tests
from .goodness.size_tests import size_tests as size_tests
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
from .projection.chain_ladder import chain_ladder as chain_ladder
