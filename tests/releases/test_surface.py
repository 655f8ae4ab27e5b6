"""Nothing that a release made public goes missing or changes, but as CHANGELOG.md says."""

import shlex
from collections import defaultdict
from functools import cache
from pkgutil import resolve_name

import pytest
from pytest import approx
from released import RELEASES, WORKSPACES, answers_of, in_workspace, surface_of, unpack
from releases import surface
from releases.freeze_surface import prepare

from premia.flows import reprice
from premia.sql.storage.workspace import Workspace
from premia.tasks.audit.verify import verify

SLOW = pytest.mark.slow
QUICK = {"1.0.0/joint", "1.0.0/spells", "1.0.0/totals", "2.0.0/totals"}
# Their figures follow the day on which they are called, or the processor.
ONLY_FIELDS = {"backup", "demo", "monitor", "reproduce", "status"}
ONLY_FIELDS |= {"backtest", "ingest", "preview", "run"}  # release 3 reads and fits differently
REMOVED = {"checks.strict", "checks.keep_text", "pricing.method takes auto", "preview(--edition)"}
REMOVED_FIELDS = {"preview": {".edition"}, "reproduce": {".refit_gives_premiums"}}
# A diff of versions that were not projected now takes a level and a tariff out of these parts.
SPLIT_ANEW = {f".premia.parts.{p}" for p in ("experience", "parameters", "balance_and_settings")}
NEWCOMER_AT_OWN_TARIFF = (
    "newcomer: the pure premium without a history"  # it is now at a tariff of 1
)
NOW_OPTIONAL = {"premia.flows.rate(output)": {"place": 1, "required": False, "default": "None"}}
NEW_DEFAULTS = {"edition": 2, "projection.tail": None, **NOW_OPTIONAL} | {
    f"{section}.{name}": default
    for section, own in surface_of("2.0.0")["editions"]["edition 2"].items()
    for name, default in own.items()
}


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


def assert_kept(frozen, today):
    assert {name: today.get(name, "missing") for name in frozen} == frozen


@pytest.mark.parametrize("part", surface.NAMES)
def test_names_places_and_defaults_are_kept(release, part):
    frozen = surface_of(release)[part.__name__]
    kept = [name for name in frozen if not {name, name.partition(" takes ")[0]} & REMOVED]
    assert_kept({name: NEW_DEFAULTS.get(name, frozen[name]) for name in kept}, part())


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


def changed_figures(command, frozen):
    """By field, the figures that moved when "not projected" became a level factor of 1."""
    if command == "diff" and "level" not in frozen["premia"]["parts"]:
        return {field: leaves(frozen)[field] for field in SPLIT_ANEW}
    steps = frozen.get("steps", []) if command in ("explain", "quote") else []
    return {".steps[].value": [s["value"] for s in steps if s["name"] == NEWCOMER_AT_OWN_TARIFF]}


def assert_answered(call, frozen, answer):
    today, command = leaves(answer), call.split()[0]
    changed = changed_figures(command, frozen["json"])
    for field, values in leaves(frozen["json"]).items():
        if field in REMOVED_FIELDS.get(command, ()):
            continue
        assert field in today and kinds(values) <= kinds(today[field]), f"{call}: {field}"
        if kinds(values) <= {float, bool} and command not in ONLY_FIELDS:
            kept = [v for v in values if v is not None and v not in changed.get(field, ())]
            lost = [v for v in kept if approx(v) not in today[field]]
            assert not lost, f"{call}: {field} is {today[field]}"


@pytest.mark.parametrize(
    "workspace", [pytest.param(name, marks=() if name in QUICK else SLOW) for name in WORKSPACES]
)
def test_commands_answer_with_the_same_fields_and_figures(workspace, premia, tmp_path, monkeypatch):
    monkeypatch.chdir(unpack(workspace, tmp_path))
    prepare(tmp_path)
    release, name = workspace.split("/")
    for call, frozen in answers_of(release)[name].items():
        ran = premia(*in_workspace(*shlex.split(call)), expect=frozen["status"])
        assert_answered(call, frozen, ran.json)


@SLOW
def test_so_do_the_commands_that_need_no_workspace(premia, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    answer = cache(lambda call: premia(*in_workspace(*shlex.split(call))).json)
    for release in RELEASES:
        for call, frozen in answers_of(release)[""].items():
            assert_answered(call, frozen, answer(call))
