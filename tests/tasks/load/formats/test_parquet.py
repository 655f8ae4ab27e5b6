from datetime import date, datetime
from struct import pack

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from premia.core.errors import DataError


def test_spark_s_timestamps_keep_an_open_end(stage, tmp_path):
    def cover(timestamps):
        spells = {
            "policy_id": ["closed", "running"],
            "start_date": [datetime(2024, 1, 1)] * 2,
            "end_date": [datetime(2024, 12, 31), datetime(9999, 12, 31)],
        }
        path = tmp_path / "cover.parquet"
        options = {"use_deprecated_int96_timestamps": timestamps == "INT96", "store_schema": False}
        pq.write_table(pa.table(spells), path, **options)
        assert pq.read_metadata(path).schema.column(2).physical_type == timestamps
        return stage(path, "exposures")

    spark = cover("INT96")
    assert (spark["policy_id"], spark.broken) == (["closed", "running"], [])
    assert spark.rows == cover("INT64").rows


def test_a_flipped_bit_is_refused_where_the_file_has_checksums(stage, tmp_path):
    claims = pa.table({"accident_date": [date(2024, 1, 15)], "amount": [1500.5]})
    plain = {"compression": "none", "write_statistics": False}
    pq.write_table(claims, path := tmp_path / "claims.parquet", write_page_checksum=True, **plain)
    assert stage(path)["amount"] == [1500.5]
    path.write_bytes(path.read_bytes().replace(pack("<d", 1500.5), pack("<d", 24_008)))
    with pytest.raises(DataError, match=r"claims\.parquet.*damaged"):
        stage(path)


def test_a_time_zone_that_gives_no_date_is_named(stage):
    moments = pa.array([0], pa.timestamp("us", "W. Europe Standard Time"))
    with pytest.raises(DataError, match='"accident_date" has the unknown time zone "W'):
        stage({"accident_date": moments})
