"""The record of open problems."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from premia.sql.storage import problems
from premia.sql.storage.problems import Problem, ProblemRecord
from premia.sql.storage.workspace import Workspace


@pytest.fixture
def workspace(tmp_path):
    return Workspace(tmp_path)


def problem(topic):
    return Problem(check="failed_run", topic=topic, message=f"Mend {topic}.")


def topics(workspace):
    return sorted(found.topic for found in problems.read(workspace).problems)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(st.sampled_from("xyz"), st.sets(st.sampled_from("abc")))))
def test_a_problem_is_open_while_any_owner_last_reported_it(reports):
    record, latest, told = ProblemRecord(), {}, set()
    for owner, found in reports:
        record.report(owner, [problem(topic) for topic in sorted(found)])
        latest[owner] = found
        expected = set().union(*latest.values())
        assert sorted(each.topic for each in record.problems) == sorted(expected)
        assert {each.topic for each in record.problems if each.is_told} == told & expected
        for each in record.problems:
            each.is_told = True
        told = expected


def test_a_write_that_is_cut_off_leaves_the_record_before_it(workspace):
    problems.report(workspace, "watch", [problem("a")])
    problems.report(workspace, "watch", [problem("b")])
    [newer] = [p for p in workspace.problems.iterdir() if b"Mend b" in p.read_bytes()]
    newer.write_bytes(newer.read_bytes().replace(b"Mend b", b"Mend x"))
    assert topics(workspace) == ["a"]
    problems.report(workspace, "audit", [problem("c")])
    assert topics(workspace) == ["a", "c"]


def test_after_the_first_write_it_needs_no_new_space(workspace):
    def files():
        return {(p.name, p.stat().st_ino, p.stat().st_size) for p in workspace.problems.glob("?")}

    problems.report(workspace, "watch", [problem("a")])
    reserved = files()
    for count in (50, 0, 20):
        problems.report(workspace, "watch", [problem(str(n)) for n in range(count)])
        assert (files(), len(topics(workspace))) == (reserved, count)


def test_writers_at_the_same_time_lose_nothing(workspace):
    names = list("abcdefgh")
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda name: problems.report(workspace, name, [problem(name)]), names))
    assert topics(workspace) == names


def test_a_record_that_cannot_be_written_is_remembered_and_written_later(workspace):
    workspace.problems.write_text("in the way")
    problems.report(workspace, "serve", [problem("a")])
    assert topics(workspace) == ["a"]
    workspace.problems.unlink()
    problems.report(workspace, "watch", [])
    assert b"Mend a" in (workspace.problems / "a").read_bytes()


def test_it_makes_no_workspace(tmp_path):
    workspace = Workspace(tmp_path / "none")
    problems.report(workspace, "watch", [problem("a")])
    assert (workspace.folder.exists(), topics(workspace)) == (False, [])
