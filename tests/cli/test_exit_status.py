"""A script learns from the exit status that billing needs a person."""

import shutil

from books import Desk, small_book


def test_every_command_that_hands_off_fails_with_its_hand_off(desk, premia, tmp_path_factory):
    to = f'to = ["{tmp_path_factory.mktemp("billing").as_posix()}"]'
    desk.deliver(small_book(policies=400, quarters=2))
    desk.configure(publish=to, gates="require_approval = true")
    assert not desk.json("run", expect=4)["hand_off_failed"]
    assert not desk.json("approve", 1, "--reason", "why")["hand_off_failed"]

    copy = Desk(shutil.copytree(desk.folder, tmp_path_factory.mktemp("copy") / "desk"), premia)
    copy.configure(publish=to, gates="require_approval = true", pricing="loading = 0.05")
    held = copy.json("run", expect=1)
    assert (held["status"], held["hand_off_failed"]) == ("held", True)
    for call in (["ingest"], ["approve", 2, "--reason", "why"], ["rollback", 1, "--reason", "why"]):
        assert "is fed by the workspace at" in copy.json(*call, expect=1)["warnings"][-1]
    copy("status", "--check", expect=1)

    assert "The move is recorded" in copy("recover", "--moved", "--reason", "New server").out
    copy("status", "--check")


def test_a_retraction_under_the_version_in_force_needs_a_person(desk):
    def checks(expect):
        return [row["check"] for row in desk.json("status", "--check", expect=expect)["problems"]]

    desk.deliver(small_book(policies=400, quarters=2))
    desk.write("exposures_more.csv", "policy_id,period,exposure", "X1,2022Q2,0.25")
    desk("run")
    desk.write("exposures_later.csv", "policy_id,period,exposure", "X2,2022Q2,0.25")
    desk("ingest")
    desk("retract", "exposures_later.csv")
    assert checks(expect=0) == []
    desk("retract", "exposures_more.csv")
    assert checks(expect=1) == ["retracted_delivery"]
    desk("run")
    assert checks(expect=0) == []
    desk("rollback", 1, "--reason", "why")
    assert checks(expect=1) == ["retracted_delivery"]
