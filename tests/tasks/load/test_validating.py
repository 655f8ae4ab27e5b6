"""Files are staged side by side, here or elsewhere, and judged in their order."""

import pickle
from dataclasses import replace

import pyarrow.parquet as pq
import pytest

from premia.core.errors import DataError
from premia.tasks.config import load_config
from premia.tasks.executors import Executors, LocalScratch
from premia.tasks.load.inbox import Request, find_files, take_in
from premia.tasks.load.validate import validate_files

from books import Desk

HEADER = "policy_id,claim_id,accident_date,amount"


class Elsewhere:
    """Workers that get and give only pickles, and take the last call first."""

    def __init__(self):
        self.sent = b""

    def start(self, job, calls):
        messages = [pickle.dumps((job, arguments)) for _, arguments in calls]
        self.sent = b"".join(messages)
        return [self._done(*pickle.loads(message)) for message in messages[::-1]][::-1]

    def _done(self, job, arguments):
        try:
            outcome = pickle.dumps(job(*arguments))
        except DataError as fault:
            outcome = pickle.dumps(fault)

        def result():
            if isinstance(value := pickle.loads(outcome), DataError):
                raise value
            return value

        return result


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path / "desk")


@pytest.fixture
def elsewhere(tmp_path):
    return Executors(for_rows=Elsewhere(), shared=LocalScratch.temporary(tmp_path))


def claims(month, amount):
    return [HEADER, *(f"P{n},C{month}-{n},2024-{month:02}-05,{amount + n}" for n in range(12))]


def validated(desk, team, **options):
    config = load_config(desk.config)
    with desk.workspace.writer():
        intake = take_in(desk.workspace, config, Request(), find_files(config, Request()))
        return {
            place: replace(
                one, rows=pq.read_table(one.rows), quarantine=pq.read_table(one.quarantine)
            )
            for place, one in validate_files(desk.workspace, intake, team, **options).items()
        }


def test_workers_elsewhere_stage_what_this_machine_does(desk, elsewhere):
    desk.configure(
        claims='rows = "movements"',
        gates="max_quarantined = 0.5",
        monitor='webhook = "https://example.com/SECRET"',
    )
    desk.write("claims_1.csv", *claims(1, 100))
    desk.write("claims_2.csv", *claims(2, 100), "P1,C1-1,2024-01-05,9000", "P2,C9,never,1")
    staged = validated(desk, elsewhere)
    assert staged == validated(desk, Executors())
    assert (len(staged[1].rows), len(staged[1].quarantine)) == (13, 1)
    assert staged[1].profile["amount"] == sum(range(100, 112))  # without January's correction
    assert b"SECRET" not in elsewhere.for_rows.sent


def test_the_first_fault_in_file_order_is_reported(desk, elsewhere):
    desk.write("claims_1.csv", *claims(1, 100))
    desk.write("claims_2.csv", *claims(2, 100_000))
    desk.write("claims_3.csv", HEADER, "P1,C1,never,1")
    with pytest.raises(DataError, match=r"claims_2\.csv: the typical amount"):
        validated(desk, elsewhere)


def test_a_refused_file_is_no_yardstick_for_later_ones(desk):
    for month, amount in enumerate([100, 100_000, 100_000, 100], 1):
        desk.write(f"claims_{month}.csv", *claims(month, amount))
    refused = []
    passed = validated(desk, Executors(), refuse=lambda path, fault: refused.append(path.name))
    assert (list(passed), refused) == ([0, 3], ["claims_2.csv", "claims_3.csv"])


def test_rows_that_cannot_be_written_stop_the_validation(desk, monkeypatch):
    def on_a_full_disk(writer, batch):
        raise OSError("No space left on device")

    desk.write("claims_1.csv", *claims(1, 100))
    monkeypatch.setattr(pq.ParquetWriter, "write_batch", on_a_full_disk)
    with pytest.raises(OSError, match="No space left"):
        validated(desk, Executors())
