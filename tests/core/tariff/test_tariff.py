import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from premia.core.errors import DataError
from premia.core.settings import ModelSettings
from premia.core.tariff.frequency import FrequencyTariff
from premia.core.tariff.tables import Tariff, tariff_from, tariff_lines

from model_samples import frequencies, risks_of

CLASSES = [
    {"use": use, "power": power} for power in ("low", "mid", "high") for use in ("private", "taxi")
]
CLAIMS = np.array([4100.0, 1500, 6900, 3300, 1800, 2600])
EXPOSURE = np.array([60000.0, 9000, 70000, 16000, 11000, 8000])

# m <- glm(n ~ use + power, poisson, offset = log(t), epsilon = 1e-14)
# fitted(m) / t / (sum(n) / sum(t))
R_GLM = [
    0.6082585284735,
    1.30467911710739,
    0.84223706865269,
    1.80654945830783,
    1.34593811167964,
    2.88695885881673,
]


def fit_tariff(classes, claims, exposure):
    """With a stated ridge and no pairs, so that the fit can be checked by hand."""
    model = ModelSettings(tariff_penalty=4, interactions=())
    fit = FrequencyTariff(risks_of(pa.Table.from_pylist(list(classes))), model)
    fit.fit(claims, exposure)
    return Tariff(fit.relativities)


def rate(tariff, classes):
    return frequencies(tariff, pa.Table.from_pylist(list(classes)))


def table_of(tariff, factor):
    lines = tariff_lines(tariff)
    return {line["category"]: line["relativity"] for line in lines if line["factor"] == factor}


def with_class(power, claims, exposure):
    classes = [*CLASSES, {"use": "private", "power": power}]
    return fit_tariff(classes, np.r_[CLAIMS, claims], np.r_[EXPOSURE, exposure])


def test_agrees_with_r_once_the_claims_outweigh_the_penalty():
    tariff = fit_tariff(CLASSES, CLAIMS * 1e6, EXPOSURE * 1e6)
    assert rate(tariff, CLASSES) == pytest.approx(R_GLM, rel=1e-8)


def test_the_penalty_is_light_on_an_ordinary_book():
    tariff = fit_tariff(CLASSES, CLAIMS, EXPOSURE)
    assert rate(tariff, CLASSES) == pytest.approx(R_GLM, rel=1e-3)


def test_the_penalty_is_the_stated_one():
    # At the optimum, a category's claims exceed its fitted claims by the penalty's slope.
    claims, exposure = np.array([0.0, 2.5, 30]), np.array([40.0, 10, 200])
    classes = [{"zone": zone} for zone in "abc"]
    relativity = rate(fit_tariff(classes, claims, exposure), classes)
    fitted = relativity * exposure * claims.sum() / exposure.sum()
    effects = np.log(relativity) - np.log(relativity).mean()
    assert claims - fitted == pytest.approx(4 * effects, abs=1e-9)


def test_an_unseen_category_gets_the_average_multiplier():
    tariff = fit_tariff(CLASSES, CLAIMS, EXPOSURE)
    taxis = rate(tariff, [{"use": "taxi", "power": risk["power"]} for risk in CLASSES])
    unseen = rate(tariff, [{"use": "taxi", "power": "electric"}])
    assert unseen == pytest.approx([np.average(taxis, weights=EXPOSURE)])


def test_a_category_without_exposure_is_unseen():
    assert tariff_lines(with_class("electric", claims=1, exposure=0)) == tariff_lines(
        fit_tariff(CLASSES, CLAIMS, EXPOSURE)
    )


@pytest.mark.parametrize(("claims", "exposure"), [(0, 0.01), (0, 10), (1, 0.003)])
def test_a_thin_category_stays_near_the_average(claims, exposure):
    assert 0.5 < table_of(with_class("electric", claims, exposure), "power")["electric"] < 2


def test_collinear_and_constant_factors_add_nothing():
    classes = [{**risk, "licence": risk["use"], "country": "PT"} for risk in CLASSES]
    tariff = fit_tariff(classes, CLAIMS, EXPOSURE)
    assert rate(tariff, classes) == pytest.approx(R_GLM, rel=1e-3)
    assert table_of(tariff, "licence") == pytest.approx(table_of(tariff, "use"))
    assert table_of(tariff, "country") == pytest.approx({"PT": 1})


@pytest.mark.parametrize(("claims", "exposure"), [(0, 1), (1, 0), (3, 7)])
def test_the_tariff_is_flat_where_nothing_tells_classes_apart(claims, exposure):
    tariff = fit_tariff(CLASSES, claims * EXPOSURE, exposure * EXPOSURE)
    assert rate(tariff, CLASSES) == pytest.approx(np.ones(6))


def test_a_tariff_is_rebuilt_from_its_lines():
    tariff = fit_tariff(CLASSES, CLAIMS, EXPOSURE)
    assert rate(tariff_from(tariff_lines(tariff)), CLASSES).tolist() == list(rate(tariff, CLASSES))


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    st.lists(
        st.tuples(st.sampled_from(CLASSES), st.integers(0, 5000), st.floats(0.003, 1e5)),
        min_size=1,
        max_size=10,
    )
)
def test_any_table_balances_whatever_its_order_and_time_unit(rows):
    classes, claims, exposure = zip(*rows, strict=True)
    claims, exposure = np.array(claims) / 2, np.array(exposure)
    relativity = rate(fit_tariff(classes, claims, exposure), classes)
    reversed_in_days = fit_tariff(classes[::-1], claims[::-1], exposure[::-1] * 365)
    assert np.all(relativity > 0)
    assert np.average(relativity, weights=exposure) == pytest.approx(1, rel=1e-12)
    assert rate(reversed_in_days, classes) == pytest.approx(relativity, rel=1e-10)


@pytest.mark.parametrize(
    ("classes", "claims", "message"),
    [
        (CLASSES, -CLAIMS, "not negative"),
        (CLASSES, CLAIMS * np.nan, "finite"),
        (CLASSES[1:], CLAIMS, "for each risk class"),
    ],
)
def test_refuses_a_broken_table(classes, claims, message):
    with pytest.raises(DataError, match=message):
        fit_tariff(classes, claims, EXPOSURE)
