"""The closed forms against values found by brute force."""

import json
from pathlib import Path

import numpy as np
import pytest

from premia.core.model.counts import expected_frequency, log_pmf, probability_active
from premia.core.model.histories import Histories
from premia.core.model.params import CountParams, JointParams, SizeParams
from premia.core.model.pure_premiums import joint_posterior
from premia.core.model.sizes import posterior_severity

VALUES = json.loads(Path(__file__).with_name("values.json").read_text())


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=0 if expected else 1e-15)


def one_unit(amounts, exposure):
    known = [amount for amount in amounts if amount is not None]
    return Histories([len(amounts)], [exposure], known, np.zeros(len(known), dtype=int))


@pytest.mark.parametrize("case", VALUES["counts"])
def test_counts(case):
    arguments = CountParams(**case["params"]), case["claims"], case["exposure"]
    assert log_pmf(*arguments) == close(case["logpmf"])
    assert probability_active(*arguments) == close(case["p_active"])
    assert expected_frequency(*arguments) == close(case["frequency"])


@pytest.mark.parametrize("case", VALUES["product_severity"])
def test_product_severity(case):
    severity = posterior_severity(SizeParams(**case["params"]), one_unit(case["amounts"], 1))
    assert severity.omega[0] == close(case["omega"])
    assert severity.mean[0] == close(case["severity"])


@pytest.mark.parametrize("case", VALUES["joint"])
def test_joint(case):
    history = one_unit(case["amounts"], case["exposure"])
    posterior = joint_posterior(JointParams(**case["params"]), history, case["limit"])
    assert posterior.loglik[0] == close(case["loglik"])
    assert posterior.p_active[0] == close(case["p_active"])
    assert posterior.historical_frequency[0] == close(case["historical_frequency"])
    assert posterior.unforeseeable_frequency[0] == close(case["unforeseeable_frequency"])
    assert posterior.pure_premium[0] == close(case["pure_premium"])
