"""Which version priced cover that starts on one day, as was known on another."""

import re
from datetime import date, datetime
from pathlib import Path

from premia.sql.ledger.versions import When

WHY = ("--reason", "reviewed")
HOLD = "require_approval = true"
GUIDE = Path(__file__).parents[3] / "docs" / "auditing.md"
# Known at the end of this day: the version for cover from 31 March, 1 April, 15 June and 1 July.
STARTS = ("2031-03-31", "2031-04-01", "2031-06-15", "2031-07-01")
ANSWERS = {
    "2031-02-14": (None, None, None, None),
    "2031-02-15": (None, 1, 1, 1),
    "2031-05-19": (None, 1, 1, 1),  # version 2 is held
    "2031-05-20": (None, 1, 2, 2),  # and approved from 15 June
    "2031-05-25": (3, 3, 3, 3),  # which applies from earlier than both
    "2031-05-26": (None, 1, 2, 2),  # rolled back: March too
    "2031-05-27": (None, 1, 1, 1),
}


def test_one_command_and_one_query_agree_through_approvals_and_rollbacks(office):
    office.on("2031-02-15").make_version(applies_from="2031-04-01")
    office.on("2031-05-15").make_version(HOLD, applies_from="2031-07-01")
    assert "is not a date" in office("approve", 2, *WHY, "--applies-from", "June", expect=2)
    done = office.on("2031-05-20").json("approve", 2, *WHY, "--applies-from", "2031-06-15")
    assert "twelve months from 2031-07-01" in done["warnings"][0]
    expected = [(1, "2031-04-01", "2031-06-15"), (2, "2031-06-15", None)]
    for lines in (done["schedule"], office.published("schedule.json")):
        assert [(n["version"], n["starts_from"], n["starts_until"]) for n in lines] == expected
    assert (office.published()["version"], office.published()["applies_from"]) == (2, "2031-06-15")
    shown = office.json("show")
    assert (shown["applies_from"], shown["projection"]["applies_from"]) == (
        "2031-06-15",
        "2031-07-01",
    )
    office.on("2031-05-25").make_version(HOLD, applies_from="2031-03-01")
    office("approve", 3, *WHY)
    office.on("2031-05-26")("rollback", 2, *WHY)
    assert office.published()["applies_from"] == "2031-06-15"
    office.on("2031-05-27")("rollback", 1, *WHY)

    query = re.search(r"```sql\n([^`]*FROM schedule_history[^`]*)```", GUIDE.read_text())[1]
    with office.workspace.read() as warehouse:
        for known, answers in ANSWERS.items():
            for start, version in zip(STARTS, answers, strict=True):
                asked = re.sub(r"DATE '[^']*'", f"DATE '{start}'", query)
                asked = re.sub(r"TIMESTAMP '[^']*'", f"TIMESTAMP '{known} 23:59'", asked)
                found = [row[0] for row in warehouse.connection.sql(asked).fetchall()]
                assert found == ([version] if version else []), (start, known)
                if version:
                    when = When(datetime.fromisoformat(f"{known} 23:59"), date.fromisoformat(start))
                    assert when.find(warehouse, None)[0] == version

    asked = ("--cover-starts", "2031-06-14", "--as-of", "2031-05-20")
    assert office.json("show", *asked)["version"] == 1
    assert "version 1 prices starts from 2031-04-01 and before 2031-06-15" in office(
        "explain", "P0001", *asked
    )
    assert "begins on 2031-04-01" in office("show", "--cover-starts", "2031-03-31", expect=2)
