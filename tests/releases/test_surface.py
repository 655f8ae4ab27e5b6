"""Nothing that a release made public goes missing or changes."""

import shlex
from collections import defaultdict
from pkgutil import resolve_name

import pytest
from pytest import approx
from released import RELEASES, answers_of, surface_of, unpack
from releases import surface
from releases.freeze_surface import prepare

from premia.flows import reprice
from premia.sql.storage.workspace import Workspace
from premia.tasks.audit import verify

pytestmark = pytest.mark.parametrize("release", RELEASES)

SLOW = pytest.mark.slow
# Their figures follow the day on which they are called, or the processor.
ONLY_FIELDS = {"demo", "monitor", "reproduce", "status"}


def assert_kept(frozen, today):
    assert {name: today.get(name, "missing") for name in frozen} == frozen


@pytest.mark.parametrize("part", [surface.exports, surface.commands, surface.settings])
def test_names_places_and_defaults_are_kept(release, part):
    assert_kept(surface_of(release)[part.__name__], part())


@pytest.mark.parametrize("part", [surface.exports, surface.commands])
def test_no_old_call_needs_a_new_argument(release, part):
    frozen = surface_of(release)[part.__name__]
    new = {name: given for name, given in part().items() if name not in frozen}
    of_old_calls = [name for name in new if name.endswith(")") and name.split("(")[0] in frozen]
    assert [name for name in of_old_calls if new[name]["required"]] == []


def test_deployed_entry_points_resolve(release):
    for entry_point, deployed in surface_of(release)["entry_points"].items():
        flow = resolve_name(":".join(entry_point.rsplit(".", 1)))
        assert flow.name == deployed["flow"]
        assert set(deployed["parameters"]) <= set(flow.parameters.properties)


def test_views_keep_their_columns(release, tmp_path):
    workspace = unpack(f"{release}/joint", tmp_path) / "workspace"
    assert verify(Workspace(workspace))["ok"]  # which migrates it
    assert_kept(surface_of(release)["views"], surface.views(workspace))


@SLOW
def test_a_new_version_is_published_with_the_same_columns(release, tmp_path, prefect_server):
    folder = unpack(f"{release}/counts", tmp_path)
    assert reprice(folder / "new", folder / "premia.toml")["status"] == "published"
    assert_kept(surface_of(release)["published"], surface.published(folder / "new"))


def leaves(value, path=""):
    """Each field, such as premia.largest[].change, with its values."""
    found = defaultdict(list, {path: [value]})
    if isinstance(value, dict | list):
        names = [f"{path}.{name}" for name in value] if isinstance(value, dict) else None
        items = value.values() if isinstance(value, dict) else value
        for name, item in zip(names or [f"{path}[]"] * len(value), items, strict=True):
            for field, values in leaves(item, name).items():
                found[field] += values
    return found


def kinds(values):
    return {float if type(value) is int else type(value) for value in values if value is not None}


@pytest.mark.parametrize(
    "name", ["joint", "spells", "totals", *(pytest.param(n, marks=SLOW) for n in ("counts", ""))]
)
def test_commands_answer_with_the_same_fields_and_figures(
    release, name, premia, tmp_path, monkeypatch
):
    monkeypatch.chdir(unpack(f"{release}/{name}", tmp_path) if name else tmp_path)
    prepare(tmp_path)
    for call, frozen in answers_of(release)[name].items():
        arguments = [*shlex.split(call), "--workspace", "workspace", "--json"]
        today = leaves(premia(*arguments, expect=frozen["status"]).json)
        for field, values in leaves(frozen["json"]).items():
            assert field in today and kinds(values) <= kinds(today[field]), f"{call}: {field}"
            if kinds(values) <= {float, bool} and arguments[0] not in ONLY_FIELDS:
                lost = [v for v in values if v is not None and approx(v) not in today[field]]
                assert not lost, f"{call}: {field} is {today[field]}"
