"""Files at fsspec addresses are deliveries like any other."""

import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from premia.core.errors import DataError, SettingsError, StillWritingError, UnreachableError
from premia.tasks.executors import Executors, Runner
from premia.tasks.pipeline import read_book
from premia.tasks.remote.locations import Location, shared_scratch, without_credentials

from books import small_book
from whole_book import full_book

pytestmark = pytest.mark.slow


def claims(month, amount="100.50"):
    rows = (f"P{n},C{month}-{n},2024-{month:02d}-{n:02d},{amount}\n" for n in range(1, 21))
    return "policy_id,claim_id,accident_date,amount\n" + "".join(rows)


def watch(office, *patterns, more=""):
    office.config.write_text(f"[claims]\nfiles = {list(patterns)}\n{more}")


def names(loaded):
    return [row["file"] for row in loaded.deliveries]


def test_an_object_is_downloaded_only_when_it_or_its_reading_changes(office, bucket):
    bucket.put("inbox/claims_1.csv", claims(1))
    for skipped in ("inbox/claims_2.csv.part", "inbox/.claims_2.csv", "other/claims_2.csv"):
        bucket.put(skipped, claims(2))
    patterns = f"{bucket.address}/inbox/*claims*", f"{bucket.address}/inbox/claims_1.csv"
    watch(office, *patterns)
    assert names(office.load()) == ["claims_1.csv"]
    assert office.sql("SELECT path FROM deliveries") == [(f"{bucket.address}/inbox/claims_1.csv",)]
    assert not office.load().deliveries
    assert bucket.requests("GET") == ["inbox/claims_1.csv"]

    bucket.put("inbox/claims_1.csv", claims(1, "200.50"))  # of the same size
    assert names(office.load()) == ["claims_1.csv"]
    watch(office, *patterns, more="divide_amounts = { 'claims_*' = 2 }")
    assert names(office.load()) == ["claims_1.csv"]
    assert office.sql("SELECT DISTINCT amount FROM claim_rows WHERE delivery = 3") == [(100.25,)]
    assert len(bucket.requests("GET")) == 3
    assert not list(office.workspace.folder.rglob("*.csv"))


def test_local_and_remote_files_load_together_in_order_of_name_or_not_at_all(office, bucket):
    office.write("claims_2.csv", claims(2))
    bucket.put("claims_1.csv", claims(1))
    bucket.put("claims_3.csv", claims(3, "much"))
    watch(office, "inbox/*.csv", f"{bucket.address}/*.csv")
    with pytest.raises(DataError, match=r"claims_3\.csv"):
        office.load()
    assert not office.workspace.exists()
    bucket.put("claims_3.csv", claims(3))
    assert names(office.load()) == ["claims_1.csv", "claims_2.csv", "claims_3.csv"]


def test_the_watch_leaves_a_fresh_object_for_its_next_look(office, bucket):
    bucket.put("claims.csv", claims(1))
    watch(office, f"{bucket.address}/*.csv", more="[schedule]\nsettle_seconds = 3600")
    assert not office.load(settled_only=True).deliveries
    watch(office, f"{bucket.address}/*.csv", more="[schedule]\nsettle_seconds = 0")
    assert office.load(settled_only=True).deliveries


def test_an_object_that_changes_during_its_download_is_not_loaded(office, bucket, monkeypatch):
    def download_then_change(location, file, download=Location.download):
        download(location, file)
        bucket.put("claims.csv", claims(2))

    monkeypatch.setattr(Location, "download", download_then_change)
    bucket.put("claims.csv", claims(1))
    watch(office, f"{bucket.address}/*.csv")
    with pytest.raises(StillWritingError, match="changed while it was fetched"):
        office.load()


def test_a_command_can_name_an_object(office, bucket):
    bucket.put("a/claims.csv", claims(1))
    bucket.put("b/what: now.csv", claims(2))
    office.load(Path(f"{bucket.address}/a/claims.csv"))
    office.load(Path(f"{bucket.address}/b/*.csv"), replaces=("1",))
    history = office.sql("SELECT file, status FROM delivery_history ORDER BY delivery")
    assert history == [("claims.csv", "replaced"), ("what_ now.csv", "in_use")]


def test_an_empty_folder_is_no_fault_but_a_missing_bucket_or_object_is(office, bucket):
    watch(office, f"{bucket.address}/inbox/*.csv")
    assert not office.load().deliveries
    watch(office, f"{bucket.address}-gone/inbox/*.csv")
    with pytest.raises(UnreachableError, match=r"claims\.files \(s3://.*-gone.*no such bucket"):
        office.load()
    watch(office, f"{bucket.address}/claims.csv")
    with pytest.raises(SettingsError, match="is no file"):
        office.load()


def test_a_bucket_that_denies_access_does_not_pass_for_empty(office, bucket, monkeypatch):
    class Denies(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(403)
            self.end_headers()
            self.wfile.write(b"<Error><Code>AccessDenied</Code><Message>Denied</Message></Error>")

        do_HEAD = do_GET

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Denies) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL_S3", f"http://127.0.0.1:{server.server_port}")
        watch(office, f"{bucket.address}/inbox/*.csv")
        with pytest.raises(UnreachableError, match="Denied"):
            office.load()
        server.shutdown()


def test_any_file_system_will_do(office):
    office.write("claims.csv", claims(1))
    watch(office, f"{office.inbox.as_uri()}/*.csv")
    assert names(office.load()) == ["claims.csv"]
    watch(office, f"{office.inbox.as_uri()}/gone/*.csv")
    with pytest.raises(UnreachableError, match="no such bucket, folder or file"):
        office.load()


@pytest.mark.parametrize(
    ("address", "told"),
    [("s3://a/*.csv", r"pip install '\.\[s3\]'"), ("s4://a/*.csv", "knows no s4://")],
)
def test_a_missing_driver_is_named_with_its_install_command(office, monkeypatch, address, told):
    import fsspec

    monkeypatch.setitem(sys.modules, "s3fs", None)
    monkeypatch.delitem(sys.modules[fsspec.get_filesystem_class.__module__]._registry, "s3", False)
    watch(office, address)
    with pytest.raises(SettingsError, match=told):
        office.load()


@pytest.mark.parametrize(
    ("address", "shown"),
    [
        ("sftp://me:p@ss@host/in/*.csv", "sftp://me@host/in/*.csv"),
        ("https://host:8443/claims.csv?sig=abc&b=c/d", "https://host:8443/claims.csv"),
        ("s3://bucket/claims_202?/year=2024/*.csv", "s3://bucket/claims_202?/year=2024/*.csv"),
        ("sftp://host:22/in/a@b.csv", "sftp://host:22/in/a@b.csv"),
        ("abfs://inbox@account.example/a.csv", "abfs://inbox@account.example/a.csv"),
    ],
)
def test_an_address_is_recorded_without_its_credentials(address, shown):
    assert without_credentials(address) == shown


def test_rows_pass_through_a_bucket_that_is_left_empty(bucket, office, monkeypatch):
    monkeypatch.setenv("PREMIA_SHARD_POLICIES", "100")
    office.deliver(small_book(policies=200, quarters=1))
    alone, settings = full_book(office.read()), office.settings
    with shared_scratch(bucket.address, office.folder) as killed_run:
        stale = f"{killed_run.folder}/rows"
    bucket.put(stale, "P0000001")
    with shared_scratch(bucket.address, office.folder) as shared, office.book() as records:
        assert bucket.listing() == []
        rated, _ = read_book(records, settings, Runner(Executors(shared=shared)))
        assert len(rated.shards.each) > 1
        assert {path.suffix for path in map(Path, bucket.listing())} == {".parquet"}
        exposure = full_book(rated).policies.rated_exposure
        assert exposure.tolist() == alone.policies.rated_exposure.tolist()
    assert bucket.listing() == []
