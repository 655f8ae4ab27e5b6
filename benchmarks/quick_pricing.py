"""The pipeline without the bootstrap, and with only the fits that price policies."""

from collections.abc import Callable, Generator
from contextlib import contextmanager
from unittest.mock import patch

from premia.core.fitting.segment_fits import Fits, fit_policies
from premia.core.model.book import Sample


@contextmanager
def quickly(fit: Callable[[Sample], Fits] = fit_policies) -> Generator[None]:
    def no_tests(samples: list[Sample], *_: object) -> Callable[[], dict[str, dict]]:
        return lambda: {sample.segment: {} for sample in samples}

    with (
        patch("premia.tasks.pipeline.bootstrap_tests", no_tests),
        patch("premia.tasks.model.fit.fit_segment", fit),
    ):
        yield
