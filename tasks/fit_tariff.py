"""Fits the tariff, by which each line of cover is then rated."""

from ..core.pricing import tariff
from ..core.settings import Settings
from ..sql.book.extract import arrays
from ..sql.book.rating import Rating, risk_classes
from ..sql.book.scope import Records


def fit_tariff(records: Records, settings: Settings) -> Rating:
    """The GLM explains what a supplied tariff leaves."""
    relations, factors = records.relations, settings.model.rating_factors
    supplied = Rating((records.outline.has_tariff and relations.value("mean_tariff")) or 1.0)
    if not factors:
        return supplied
    classes = arrays(supplied.applied_to(relations).table("classes"))
    fitted = tariff.fit_tariff(
        risk_classes(classes["risk_class"], factors), classes["claims"], classes["exposure"]
    )
    return Rating(supplied.mean_tariff, fitted)
