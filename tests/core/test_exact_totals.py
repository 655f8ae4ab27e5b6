import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from premia.core.exact_totals import ExactTotals

TERMS = st.lists(st.tuples(st.integers(0, 2), st.floats(0, 1e10)), max_size=20)


def totals(terms):
    groups, values = (np.array([term[n] for term in terms]) for n in (0, 1))
    return ExactTotals.of(groups.astype(int), values.astype(float), 3)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(TERMS, st.integers(0, 20))
def test_totals_are_those_of_whole_numbers_however_the_terms_are_split(terms, cut):
    exact = [
        sum(round(value * 1e12) for group, value in terms if group == n) / 1e12 for n in range(3)
    ]
    assert totals(terms).values.tolist() == exact
    assert (totals(terms[cut:][::-1]) + totals(terms[:cut])).values.tolist() == exact
