"""Observed beside fitted, for counts and for sizes."""

from collections.abc import Sequence
from math import isinf

from ....sql.storage.warehouse import Row
from . import axes
from .chart import Chart, Frame, Mark
from .figures import fixed

_MANY_POINTS = 60
_FITS = (("fitted_one_stream", "one-stream"), ("fitted", "two-streams"))
_KEYS = (("observed", "observed"), ("two-streams", "two streams"), ("one-stream", "one stream"))


def cell_label(cell: Row) -> str:
    low, high = fixed(cell["low"]), fixed(cell["high"])
    return f"{low}+" if isinf(cell["high"]) else low if low == high else f"{low}–{high}"


def policy_count_chart(cells: Sequence[Row]) -> Chart:
    labels = [cell_label(cell) for cell in cells]
    most = 10 if max(map(len, labels)) <= 3 else 6
    heights = [cell[name] for cell in cells for name in ("observed", "fitted")]
    frame = Frame(
        axes.slots("claims in the policy's whole history", labels, most),
        axes.logarithmic("policies (log scale)", heights),
    )
    return Chart("Policies by their number of claims", frame, _count_marks(frame, cells), _KEYS)


def period_count_chart(cells: Sequence[Row]) -> Chart:
    heights = [cell[name] for cell in cells for name in ("observed", "fitted", "fitted_one_stream")]
    frame = Frame(
        axes.slots("claims in the period (cells of unequal width)", [*map(cell_label, cells)], 4),
        axes.linear("periods", [0, *heights]),
    )
    return Chart("Periods by their number of claims", frame, _count_marks(frame, cells), _KEYS)


def tail_chart(points: Sequence[Row]) -> Chart:
    points = _without_smallest(points)
    frame = Frame(
        axes.logarithmic("amount (log scale)", [point["low"] for point in points]),
        axes.logarithmic(
            "share of claims at least this large (log scale)", [p["observed"] for p in points]
        ),
    )
    curves = [frame.line([(p["low"], p[fit]) for p in points], style) for fit, style in _FITS]
    dots = [frame.dot(point["low"], point["observed"], "observed small") for point in points]
    return Chart("The tail", frame, [*curves, *dots], _KEYS)


def quantile_chart(points: Sequence[Row]) -> Chart:
    """Both axes span the same amounts, so that a perfect fit is the diagonal."""
    points = _without_smallest(points)
    amounts = [point[name] for point in points for name in ("observed", "fitted")]
    frame = Frame(
        axes.logarithmic("fitted quantile (log scale)", amounts),
        axes.logarithmic("observed quantile (log scale)", amounts),
    )
    diagonal = frame.line([(frame.x.low, frame.y.low), (frame.x.high, frame.y.high)], "guide")
    dots = [
        frame.dot(point[fit], point["observed"], f"{style} small")
        for fit, style in _FITS
        for point in points
    ]
    return Chart("Q-Q plot", frame, [diagonal, *dots], (*_KEYS[1:], ("guide", "perfect fit")))


def _without_smallest(points: Sequence[Row]) -> Sequence[Row]:
    """In a large book the smallest claim is a few cents, and would take half a log axis."""
    return points[1:] if len(points) > _MANY_POINTS else points


def _count_marks(frame: Frame, cells: Sequence[Row]) -> list[Mark]:
    marks = []
    for fit, style in _FITS:
        points = [(cell["point"], cell[fit]) for cell in cells]
        marks += [frame.line(points, style), *(frame.dot(*p, f"{style} small") for p in points)]
    for cell in cells:
        tip = f"{cell_label(cell)}: {fixed(cell['observed'])}, fitted {fixed(cell['fitted'], 1)}"
        marks.append(frame.dot(cell["point"], cell["observed"], "observed ring", tip))
    return marks
