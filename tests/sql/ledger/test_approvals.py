"""Who may put a version in force, and which gates bind it."""

import os
import pwd
import socket

import pytest

from premia.core.settings import GateSettings
from premia.sql.ledger import events
from premia.sql.ledger.decisions import precedent_of
from premia.sql.ledger.digest import digest_of

HOLD = "require_approval = true\n"
WHY = ("--reason", "reviewed")


def test_the_login_and_host_are_kept_whatever_name_is_given(office, monkeypatch, tmp_path):
    monkeypatch.setattr(events, "_LOGIN_UID", tmp_path / "no such file")
    office.make_version(HOLD + "four_eyes = true")
    for name in ("LOGNAME", "USER"):
        monkeypatch.setenv(name, "someone else")
    assert "four_eyes" in office("approve", 1, *WHY, "--by", "Chief actuary", expect=2)
    told = office("reject", 1, *WHY, "--by", "Chief actuary")
    login, host = pwd.getpwuid(os.getuid()).pw_name, socket.gethostname()
    assert f"Chief actuary ({login}@{host})" in told
    last = office.json("show", 1)["events"][-1]
    assert (last["actor"], last["login"], last["host"]) == ("Chief actuary", login, host)
    assert f"{login}@{host}" in office.workspace.report_file(1).read_text()


@pytest.mark.parametrize(("uid", "login"), [(0, "root"), (54321, "uid 54321"), (2**32 - 1, None)])
def test_the_login_is_the_one_before_sudo(monkeypatch, tmp_path, uid, login):
    (file := tmp_path / "loginuid").write_text(str(uid))
    monkeypatch.setattr(events, "_LOGIN_UID", file)
    assert events.login() == (login or pwd.getpwuid(os.getuid()).pw_name)


def test_an_event_can_be_checked_with_its_reason_withheld(office):
    with office.workspace.read() as warehouse:
        event = warehouse.rows("events/all")[0]
    withheld = event | {"reason": None, "reason_hash": digest_of(event["reason"])}
    assert events.hash_of(withheld) == event["hash"] != events.hash_of(event | {"reason": "x"})


def test_looser_gates_are_held_until_approved_under_the_stricter_ones(office):
    office.on("2031-01-10", "ann").make_version(HOLD + "four_eyes = true")
    office("reject", 1, *WHY)
    for _ in range(2):  # a second try follows a version with the same loose gates
        number, held = office.make_version()
        assert "gates.require_approval is false, and was true in version 1" in held["looser_gates"]
    assert office.json("status")["in_force"] is None
    assert "set in version 1" in office("approve", number, *WHY, expect=2)
    office.on("2031-01-11", "bob")("approve", number, *WHY)
    assert office.make_version() == (4, {})
    with office.workspace.read() as warehouse:  # a refit is judged as the version was
        assert [list(precedent_of(warehouse, n).gates) for n in (1, 3, 4)] == [[], [1, 2], [3]]

    assert "--replace-newer" in office("approve", 2, *WHY, expect=2)
    assert office.published()["version"] == 4
    assert office.json("approve", 2, *WHY, "--replace-newer")["in_force"] == 2


@pytest.mark.parametrize(
    ("name", "strict", "loose"),
    [
        ("max_quarantined", 0.05, 0.06),
        ("max_imbalance", 0.2, 0.3),
        ("max_rate_change", 0.1, 0.11),
        ("max_dislocation", 0.05, 0.06),
        ("max_unpriced_cost", 0.0, 0.02),
        ("max_trend", 0.15, 0.2),
        ("min_completeness", 0.7, 0.6),
        ("test_level", 0.05, 0.01),
        ("require_approval", True, False),
        ("four_eyes", True, False),
        ("blocking_tests", ["trend", "season"], ["season"]),
    ],
)
def test_each_gate_is_looser_one_way_only(name, strict, loose):
    def loosened(before, now):
        before, now = (
            GateSettings.model_validate({"blocking_tests": ["trend"], name: value})
            for value in (before, now)
        )
        return now.looser_than(before.model_dump())

    assert loosened(strict, loose) == [name]
    assert loosened(loose, strict) == loosened(strict, strict) == []


def test_no_setting_of_the_gates_is_forgotten():
    assert all(callable(field.metadata[-1]) for field in GateSettings.model_fields.values())
