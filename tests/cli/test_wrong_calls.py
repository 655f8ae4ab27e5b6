"""Each mistake gets one message, the right exit status, and changes nothing."""

import pytest

CLAIMS = "policy_id,accident_date,amount"


def snapshot(folder):
    """Without the record of open problems, where a refusal is noted."""
    files = (path for path in folder.rglob("*") if path.parent.name != "problems")
    return {path: path.read_bytes() for path in files if path.is_file()}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            "[pricing]\nlimt = 5",
            'line 2: pricing.limt: there is no such setting. Did you mean "limit"?',
        ),
        ("# prices\n[pricng]", 'line 2: pricng: there is no such setting. Did you mean "pricing"?'),
        ('[pricing]\n\nlimit = "1e6"', "line 3: pricing.limit: it should be a number"),
        ("[pricing]\nlimit = -1", "line 2: pricing.limit: it should be greater than 0, not -1"),
        ("[pricing]\nloading = nan", "pricing.loading: it should be a finite number"),
        ("[model]\nstreams = 3", "model.streams: it should be 'auto', 1 or 2"),
        (
            '[claims]\nfiles = "a.csv"',
            'claims.files: it should be a list in square brackets, such as ["a.csv"]',
        ),
        ('[claims]\ncolumns = { amont = "x" }', 'Did you mean "amount"?'),
        ('[claims]\nfiles = ["gone.csv"]', "gone.csv, which does not exist"),
        ('[claims]\nfiles = ["gone*.csv"]', "no file in"),
        ("[model]\nseed = 1\nseed = 2", "is given once"),
        ("[claims\n", "line 1"),
        ("", "nothing to load"),
    ],
)
def test_wrong_settings(desk, settings, message):
    desk.config.write_text(settings)
    ran = desk("run", expect=2)
    assert message in ran.err
    assert ran.err.count("\n") == 1
    assert not desk.workspace.folder.exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_settings_saved_by_notepad_are_read(desk, encoding):
    desk.config.write_text("[pricing]\r\nlimt = 1\r\n", encoding=encoding)
    assert "line 2: pricing.limt" in desk("run", expect=2).err


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([], "empty"),
        (["policy_id,amount", "A,5"], "accident_date"),
        ([CLAIMS, *(f"A{n},2024-01-20,{'x' if n < 6 else n}" for n in range(100))], "Line 2"),
    ],
)
def test_a_refused_file_leaves_the_workspace_as_it_was(desk, lines, message):
    desk.write("totals.csv", "period,claim_count", "2024Q1,5")
    desk("ingest")
    before = snapshot(desk.workspace.folder)
    desk.write("claims.csv", *lines)
    refusal = desk.json("run", expect=3)
    assert refusal["status"] == "refused"
    assert all(part in refusal["error"] for part in ("claims.csv", message, "Nothing was loaded"))
    assert snapshot(desk.workspace.folder) == before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (["run", "gone.csv"], "no such file"),
        (["run", "--valuation-date", "2199-01-01"], "after today"),
        (["history"], "holds no warehouse"),
        (["approve", "1", "--reason", "x"], "holds no warehouse"),
        (["show", "--as-of", "May"], "is not a date"),
        (["export", "-o", "premia.txt"], "end its name in"),
        (["explain", "caf\udce9"], "is not UTF-8"),
        (["init", "gone.csv"], "exists already"),
    ],
)
def test_wrong_calls(desk, call, message):
    assert message in desk(*call, expect=2).err
    assert not desk.workspace.folder.exists()


def test_a_damaged_warehouse_is_called_so(desk):
    desk.write("totals.csv", "period,claim_count", "2024Q1,5")
    desk.load()
    file, headers = desk.workspace.warehouse_file, 3 * 4096
    file.write_bytes(file.read_bytes()[:headers].ljust(file.stat().st_size, b"\0"))
    assert "restore a backup" in desk("verify", expect=1).err


def test_the_demo_never_touches_a_real_workspace(desk):
    desk.write("totals.csv", "period,claim_count", "2024Q1,5")
    desk("ingest")
    assert "is in use" in desk("demo", expect=2).err
    assert "not an empty folder" in desk("simulate", desk.inbox, expect=2).err
