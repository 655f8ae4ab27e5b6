"""What the JSON, the screens and the report share: the level's steps and the boundaries."""

import pytest
from released import unpack

from premia.core.model.params import Boundary
from premia.sql.storage.workspace import Workspace
from premia.tasks.present.boundaries import boundaries_of, finite_estimates
from premia.tasks.present.html.report import read_contents
from premia.tasks.present.policy_figures import read_figures
from premia.tasks.present.view import level_bars


def test_the_bars_multiply_up_and_pass_over_a_step_of_one():
    factors = {"late claims": 1.25, "season": 1.0, "frequency trend": 0.8}
    bars = level_bars(100, 120, [{"step": step, "factor": x} for step, x in factors.items()])
    assert [(bar.name, bar.before, bar.value, bar.factor) for bar in bars] == [
        ("past average", 0, 100, None),
        ("newcomer against the book", 100, 120, 1.2),
        ("late claims", 120, 150, 1.25),
        ("frequency trend", 150, 120, 0.8),
        ("level", 0, 120, None),
    ]


def test_every_boundary_has_its_own_name():
    assert len({boundary.name for boundary in boundaries_of(",".join(Boundary))}) == len(Boundary)


@pytest.mark.parametrize(
    ("boundary", "estimates", "shown"),
    [
        ("poisson", {"alpha1": 2e9, "beta": 8e9}, {"alpha1/beta": 0.25}),
        ("no_historical", {"alpha1": 1e-9, "nu": 0.6}, {"alpha1": 0, "nu": 0.6}),
        ("no_historical", {"alpha1": 1.5, "nu": 0.0}, {"alpha1": 1.5, "nu": 0}),
        ("no_historical,no_historical", {"alpha1": 1e-9, "nu": 0.0}, {"alpha1": 0, "nu": 0}),
    ],
)
def test_a_boundary_changes_only_its_own_fits_estimates(boundary, estimates, shown):
    assert finite_estimates(estimates, boundary) == shown


def test_the_report_keeps_a_versions_free_text_where_the_evidence_finds_it(tmp_path):
    with Workspace(unpack("2.0.0/counts", tmp_path) / "workspace").read() as warehouse:
        version = read_contents(warehouse, 1, read_figures(warehouse, 1))["version"]
    assert isinstance(version, dict)
    assert {"warnings", "notes", "skipped"} <= version.keys()
