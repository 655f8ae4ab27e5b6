"""Files on FTP, HTTP and SMB servers are loaded once, and only when they are whole."""

import os
import time
from pathlib import Path

import pytest

from premia.core.errors import SettingsError, StillWritingError, UnreachableError
from premia.tasks.load import fetch
from premia.tasks.remote.locations import Location, located

import loopback
from books import settle

pytestmark = pytest.mark.slow

every_protocol = pytest.mark.parametrize("protocol", ["ftp", "http", "smb"])


def upload(path, rows):
    lines = (f"P{n},C{n},2024-01-{n:02d},100.50\n" for n in range(1, rows + 1))
    path.write_text("policy_id,claim_id,accident_date,amount\n" + "".join(lines))
    return path


def watch(office, pattern, settle_seconds=30):
    settings = f'[claims]\nfiles = ["{pattern}"]\n[schedule]\nsettle_seconds = {settle_seconds}'
    office.config.write_text(settings)
    return [(row["file"], row["kept"]) for row in office.load(settled_only=True).deliveries]


@every_protocol
def test_half_an_upload_is_left_to_settle_and_the_whole_is_fetched_once(
    office, file_server, protocol, monkeypatch
):
    folder, address = file_server(protocol)
    file = upload(folder / "claims März.csv", rows=10)
    assert watch(office, f"{address}/claims*.csv") == []
    settle(upload(file, rows=20))
    assert watch(office, f"{address}/claims*.csv") == [("claims März.csv", 20)]
    assert loopback.PASSWORD not in str(office.sql("FROM deliveries"))
    monkeypatch.setattr(Location, "download", None)
    assert watch(office, f"{address}/claims*.csv") == []


@pytest.mark.parametrize(("protocol", "lack"), [("ftp", "has_mlsd"), ("http", "has_times")])
def test_without_a_time_a_file_must_be_seen_unchanged(
    office, file_server, protocol, lack, monkeypatch
):
    folder, address = file_server(protocol, **{lack: False})
    began = time.time()

    def watch_at(seconds):
        monkeypatch.setattr(time, "time", lambda: began + seconds)
        return watch(office, f"{address}/*.csv")

    upload(folder / "claims.csv", rows=10)
    assert watch_at(0) == []
    upload(folder / "claims.csv", rows=20)
    assert watch_at(300) == watch_at(310) == []
    assert watch_at(600) == [("claims.csv", 20)]


@every_protocol
def test_a_file_that_grows_is_not_loaded_though_the_server_s_clock_is_behind(
    office, file_server, protocol, monkeypatch
):
    folder, address = file_server(protocol)
    file = settle(upload(folder / "claims.csv", rows=10))

    def meanwhile(seconds, sleep=time.sleep):
        if seconds == fetch._QUIET_SECONDS:
            os.utime(upload(file, rows=20), (moment, moment))
        sleep(seconds)

    moment = file.stat().st_mtime
    monkeypatch.setattr(time, "sleep", meanwhile)
    with pytest.raises(StillWritingError, match="changed while it was fetched"):
        watch(office, f"{address}/*.csv")


@every_protocol
def test_what_is_missing_is_told_and_an_empty_folder_is_no_fault(office, file_server, protocol):
    _, address = file_server(protocol)
    assert watch(office, f"{address}/*.csv") == []
    with pytest.raises(UnreachableError, match="no such bucket, folder or file"):
        watch(office, f"{address}/gone/*.csv")
    with pytest.raises(SettingsError, match="is no file"):
        watch(office, f"{address}/claims.csv")


@pytest.mark.parametrize(
    ("protocol", "path", "told"),
    [
        ("ftp", "forbidden/*.csv", "550"),
        ("http", "forbidden/*.csv", "403"),
        ("http", "forbidden.csv", "403"),
        ("http", "*.csv", "403"),
    ],
)
def test_a_refusal_passes_for_neither_an_empty_folder_nor_a_wrong_address(
    office, file_server, protocol, path, told
):
    folder, address = file_server(protocol)
    settle(upload(folder / "forbidden.csv", rows=10))
    with pytest.raises(UnreachableError, match=told) as fault:
        watch(office, f"{address}/{path}")
    assert loopback.PASSWORD not in str(fault.value)


def test_each_address_on_one_smb_server_has_its_own_user(office, file_server):
    folder, address = file_server("smb")
    file = settle(upload(folder / "claims.csv", rows=10))
    as_reader = address.replace("//root:", "//nobody:")
    assert watch(office, f"{as_reader}/*.csv") == [("claims.csv", 10)]
    with located(address, "to", Path()) as place:
        (place / "copy").upload(file)
        with place.system.open((place / "copy").path):  # as billing may have it
            assert (place / "copy").read() == file.read_bytes()
    with pytest.raises(UnreachableError), located(as_reader, "to", Path()) as place:
        (place / "copy").upload(file)
