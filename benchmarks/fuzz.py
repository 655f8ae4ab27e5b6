"""Feeds damaged text files, workbooks, Parquet files and settings to premia's parsers.

    python benchmarks/fuzz.py --seconds 120             # of processor time for each target
    python benchmarks/fuzz.py --target csv --first 812 --cases 1    # one case again

Every input must give a result or a refusal that names its file, within the limits below. A case is
made from its seed alone. Its files stay in fuzz-faults/ if it fails or ends this process.
"""

import argparse
import gzip
import io
import itertools
import json
import os
import re
import resource
import shutil
import signal
import time
import traceback
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from functools import cache
from pathlib import Path
from random import Random
from typing import Any

os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # others reserve what they never use

import pyarrow as pa
import pyarrow.parquet as pq

from premia.core.errors import DataError, SettingsError
from premia.core.settings import Settings
from premia.core.sources import Kind
from premia.tasks.config import load_config
from premia.tasks.draft.writing import draft_settings
from premia.tasks.load.validation.expectations import RangeSuite
from premia.tasks.load.validation.staging import compare_with_earlier, stage_file

from workbook_samples import HEADER, ods, xls, xlsb, xlsx, zipped

MOST_BYTES, MOST_SECONDS, LONGEST_MESSAGE = 2 << 30, 10, 3_000
TODAY, NAME = date(2026, 6, 30), "input"
RANGES = RangeSuite()  # shared, so that Great Expectations is asked only about new values
_UNPRINTABLE = {"Cc", "Cf", "Co", "Cs", "Zl", "Zp"}

_NUMBERS = """0 -0 -1 1 2 0.5 1e308 -1e308 1e-320 1e999 nan inf 255 65536 1048577 2147483648
    4294967295 9223372036854775808 2958466 60 1.234 1,234 (1) 1- 1e13 9999 99999999 0000 ٣ ² 1_0"""
_WORDS = """0000-00-00 0001-01-01 9999-12-31 2024-02-30 2024-13-01 1899-12-31 31/12/99 01/02/03
    31DEC9999:23:59:60 2024-01-01T24:00:00+99:99 2024Q5 0000Q1 9999Q4 Q1 2024-00 NA . - € $1 £1
    #REF! =1+1 Total policy_id \ue000 \ue0002024-99-99 \ue0000000-01-02 \ue0001e999 \ufeff ß İ 😀"""
NUMBERS = _NUMBERS.split()
CELLS = [
    *NUMBERS,
    *_WORDS.split(),
    *["", " ", '"', '""', "'", "\n", "\r", "\0", "\x1a", "\x85", "\u2028", "sep=;\n", "9" * 400],
]
MARKS = [
    *"\"',;|\t\n\r\0<>/=&[]{}.#\\\xa0“",
    "\r\n",
    '"""',
    "&#0;",
    "<![CDATA[",
    "\\u0000",
    "\\ud800",
]
TABLES: dict[Kind, list[str]] = {
    "claims": [
        "policy_id,claim_id,accident_date,record_date,paid,outstanding,Driver",
        *(f"P{n},C{n},2024-01-{n + 10},2024-03-31,{n}00.5,7,Zoë" for n in range(9)),
    ],
    "exposures": [
        "policy_id,start_date,end_date,cancellation_date,exposure,claim_count,claim_cost",
        *(f"P{n // 2},{n + 13}/01/2024,31/12/2024,,0.9,1,90" for n in range(9)),
    ],
    "totals": ["period,claim_count,exposure", *(f"202{n}Q1,50,900" for n in range(5))],
}
READING: dict[str, list[Any]] = {
    "encoding": [
        "utf-16",
        "utf-32",
        "utf-7",
        "cp1252",
        "shift_jis",
        "punycode",
        "unicode_escape",
    ],
    "delimiter": [";", " ", "\\", "^", "-", ".", "§", "\u2028", "\ue000", "😀"],
    "decimal": [",", "."],
    "date_order": ["dmy", "mdy", "ymd"],
    "date_format": ["sas", "%d/%m/%Y", "%Y%j", "%Y-%m-%d%z"],
    "period": ["2024Q1", "1900", "2199-12"],
    "keep": [{"policy_id": ["P1", 1, True, 1e308]}, {"": []}],
    "columns": [{"period": "policy_id + claim_count"}, {"period": " + "}, {"period": ""}],
    "recode": [
        {"policy_id": {"P1": ""}},
        {"period": {"": "x"}},
        {"amount": {"1": "1e400"}},
        {"": {}},
    ],
    "sheet": ["*", "[", [], ["Claims", "Claims"]],
    "control_totals": [{NAME: {"rows": 9, "sum": 1e308}}],
    "expectations": [
        [{"type": "expect_column_values_to_not_be_in_set", "column": column, "value_set": [value]}]
        for column in ("policy_id", "accident_date", "paid", "Driver")
        for value in (1, "2024-01-10", date(2024, 1, 10))
    ],
}
ARROW_TYPES = [
    *[pa.int8(), pa.int64(), pa.uint64(), pa.float16(), pa.float32(), pa.float64(), pa.bool_()],
    *[pa.decimal128(38, 18), pa.decimal256(76, 0), pa.decimal32(9, 2), pa.date32(), pa.date64()],
    *[pa.timestamp(unit, zone) for unit in ("ms", "ns") for zone in (None, "Asia/Tokyo", "Mars")],
    *[pa.time64("us"), pa.duration("s"), pa.binary(), pa.large_string(), pa.string_view()],
]
BY_KIND: dict[Kind, list[dict[str, Any]]] = {
    "claims": [
        *([{}] * 6),
        {"rows": "movements"},
        {"divide_amounts": {"*": 1e-300}},
        {"exchange_rates": {"EUR": 1e300, "$": 1e-300}},
        {"columns": {"currency": "claim_id"}},
    ],
    "exposures": [{"overlaps": choice} for choice in ("add", "once", "latest", None)],
    "totals": [{}],
}
VALUES = [
    *NUMBERS,
    *["1", "20", "0.5", "false", '"auto"', '"2024Q1"'] * 10,
    *map(
        json.dumps,
        [*CELLS, "env:", "block:a/b", "../x", "s3://", "%", "%Y%Y", "* * * * *", "a" * 300],
    ),
    *["true", "[]", "[[]]", "[{}]", "{}", "[1, 'a']", "{ choose = [1979-05-27] }", "{ a.b = 1 }"],
    *["1979-05-27", "07:32:00", "1979-05-27T07:32:00Z", "0x" + "f" * 4000, "9" * 5000, "[" * 2000],
]


def damaged(data: bytes, rng: Random) -> bytes:
    """One change: a flipped bit, a mark, a number, or a piece that is lost, moved or repeated."""
    start = rng.randrange(len(data) + 1)
    end = min(start + rng.choice([1, 2, 4, 16, 200]), len(data))
    piece, change = data[start:end], rng.randrange(8)
    if change < 2 and (numbers := list(re.finditer(rb"\d+", data))):
        start, end = rng.choice(numbers).span()
        return data[:start] + rng.choice(NUMBERS).encode() + data[end:]
    replacements = [
        bytes(byte ^ 1 << rng.randrange(8) for byte in piece[:1]) + piece[1:],
        bytes([rng.choice([0, 0x7F, 0x80, 0xFF])]) * len(piece[:4]) + piece[4:],
        rng.choice(MARKS).encode() * rng.choice([1, 1, 1, 3, 3000]) + piece,
        piece * rng.choice([0, 2, 50, 3000]),
        data[rng.randrange(len(data) + 1) :][:60],
    ]
    return (
        data[:start]
        if change == 2 and rng.random() < 0.3
        else data[:start] + rng.choice(replacements) + data[end:]
    )


def odd_table(kind: Kind, rng: Random) -> list[list[str]]:
    rows = [line.split(",") for line in TABLES[kind]]
    for _ in range(rng.randrange(6)):
        column, cell = rng.randrange(len(rows[0])), rng.choice(CELLS)
        for row in rows[1:] if rng.random() < 0.25 else [rng.choice(rows)]:
            row[column] = cell
    return rows


def text_case(folder: Path, rng: Random) -> None:
    kind = rng.choice(list(TABLES))
    delimiter, end = rng.choice(",,;\t|"), rng.choice(["\n", "\n", "\r\n", "\r"])
    quote = rng.choice(["", "", '"'])
    lines = (delimiter.join(quote + cell + quote for cell in row) for row in odd_table(kind, rng))
    encoding = rng.choice(["utf-8"] * 6 + ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
    data = (end.join(lines) + end).encode(encoding, errors="replace")
    for _ in range(rng.choice([0, 0, 1, 2, 6])):
        data = damaged(data, rng)
    if rng.random() < 0.15:
        data = rng.choice([gzip.compress(data, mtime=0), zipped({"a.csv": data})])
        data = damaged(data, rng) if rng.random() < 0.6 else data
    read(folder, data, kind, rng)


def workbook_case(folder: Path, rng: Random) -> None:
    """Mostly a part within the zip is damaged, since a checksum stops all damage to the zip."""
    form = rng.choice([xls, xlsb, ods, rich_xlsx, rich_xlsx])
    data = form()
    if form is xls or rng.random() < 0.1:
        for _ in range(rng.choice([1, 3])):  # in place, since its records are found by offset
            at = rng.randrange(len(data))
            data = data[:at] + bytes([rng.choice([0, 255, rng.randrange(256)])]) + data[at + 1 :]
    else:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        names = [name for name in parts if re.search("sheet|book|content|String|styles", name)]
        names += [name for name in names if re.search("sheets/|content", name)] * 4
        for name in rng.choices(names, k=rng.choice([1, 1, 2])):
            parts[name] = damaged(parts[name], rng)
        data = zipped(parts)
    read(folder, data, "claims", rng)


def parquet_case(folder: Path, rng: Random) -> None:
    """Columns of any type, with extreme values, in a file that may then be damaged in place."""
    kind = rng.choice(list(TABLES))
    header, *rows = odd_table(kind, rng)
    columns = [odd_column(cells, rng) for cells in zip(*rows, strict=True)]
    file = io.BytesIO()
    pq.write_table(
        pa.table(columns, header),
        file,
        row_group_size=rng.choice([2, 100]),
        compression=rng.choice(["none", "snappy", "zstd"]),
        **{
            option: rng.random() < 0.5
            for option in ("store_schema", "use_deprecated_int96_timestamps", "use_dictionary")
        },
    )
    data = bytearray(file.getvalue())
    for _ in range(rng.choice([0, 0, 1, 3])):
        data[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
    read(folder, bytes(data), kind, rng)


def odd_column(cells: tuple[str, ...], rng: Random) -> pa.Array:
    text = pa.array([cell or None for cell in cells], pa.string())
    if rng.random() < 0.05:
        listed, nothing = pa.array([[cell] for cell in cells]), pa.nulls(len(cells))
        no_text = pa.array([b"\xff" + cell.encode() for cell in cells])
        return rng.choice([text.dictionary_encode(), listed, nothing, no_text])
    extremes = pa.array(rng.choices([0, 1, -1, 2024, 19_800, 2**31 - 1, -(2**62)], k=len(cells)))
    source = extremes if rng.random() < 0.05 else text
    for kind in rng.sample(ARROW_TYPES, 4):
        with suppress(pa.ArrowException):
            return source.cast(kind, safe=False)
    return text


@cache
def rich_xlsx() -> bytes:
    rows = [["Claims"], HEADER, ["A", date(2024, 1, 3), 1.5], [None, 45_300, "1.234,5"]]
    rows += [[7, "31/01/2024", True], ["Total", None, "=SUM(C3:C5)"]]
    return xlsx(rows, ["A3:A4"])


def read(folder: Path, data: bytes, kind: Kind, rng: Random) -> None:
    path = folder / NAME
    path.write_bytes(data)
    if rng.random() < 0.15:
        draft_settings([path], folder)
        return
    source = {
        key: rng.choice(READING[key]) for key in rng.sample(list(READING), rng.choice([0, 0, 1, 2]))
    }
    given = {"gates": {"max_quarantined": 1}}
    given[kind] = source | rng.choice(BY_KIND[kind])
    (folder / "settings.json").write_text(json.dumps(given, default=str))
    try:
        settings = Settings.model_validate(given)
    except ValueError:
        settings = Settings.model_validate(given | {kind: {}})
    (folder / "staged").mkdir()
    staged = stage_file(path, kind, settings, folder / "staged", TODAY, RANGES)
    staged = compare_with_earlier(staged, [staged.profile], settings, RANGES)
    json.dumps([staged.profile, staged.warnings], allow_nan=False, ensure_ascii=False).encode()


def settings_case(folder: Path, rng: Random) -> None:
    lines = [f"edition = {rng.choice(VALUES)}"] if rng.random() < 0.1 else []
    sections = [name for name in Settings.model_fields if name != "edition"]
    for section in rng.sample(sections, rng.choice([1, 1, 3])):
        keys = list(type(getattr(Settings(), section)).model_fields)
        lines.append(f"[{section}]")
        for key in rng.sample(keys, min(rng.choice([1, 1, 2]), len(keys))):
            form = rng.choice(["{0}", "{0}", "[{0}]", "{{ {1} = {0} }}", "[{{ {1} = {0} }}]"])
            inner = rng.choice(
                ["policy_id", "2024Q1", "rows", "choose", json.dumps(rng.choice(CELLS))]
            )
            lines.append(f"{key} = {form.format(rng.choice(VALUES), inner)}")
    data = "\n".join(lines).encode(rng.choice(["utf-8"] * 9 + ["utf-16"]))
    for _ in range(rng.choice([0, 0, 0, 1, 3])):
        data = damaged(data, rng)
    (folder / NAME).write_bytes(data)
    json.dumps(load_config(folder / NAME).settings.to_store(), allow_nan=False)


TARGETS: dict[str, Callable[[Path, Random], None]] = {
    "csv": text_case,
    "workbook": workbook_case,
    "parquet": parquet_case,
    "settings": settings_case,
}


def outcome(target: str, seed: int, folder: Path) -> str:
    """Either "read" or "refused". Anything else is raised."""
    try:
        TARGETS[target](folder, Random(f"{target} {seed}"))
    except (DataError, SettingsError) as refusal:
        message = str(refusal)
        is_printable = not {*map(unicodedata.category, message.replace("\n", ""))} & _UNPRINTABLE
        if NAME not in message or len(message) > LONGEST_MESSAGE or not is_printable:
            raise AssertionError(f"The refusal is not clear: {message[:300]!r}") from None
        return "refused"
    return "read"


def processor_seconds() -> float:
    return time.process_time() + sum(os.times()[2:4])


def fuzz(target: str, seeds: range, seconds: float, faults: Path) -> Counter[str]:
    counts, places, slowest, began = Counter(), set(), 0.0, processor_seconds()
    for seed in itertools.takewhile(lambda _: processor_seconds() - began < seconds, seeds):
        folder, start = faults / f"{target}-{seed}", processor_seconds()
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
        try:
            result = outcome(target, seed, folder)
            if processor_seconds() - start > MOST_SECONDS:
                too_slow()
        except Exception as fault:
            result, frames = "faults", traceback.extract_tb(fault.__traceback__)
            own = [frame for frame in frames if "site-packages" not in frame.filename][-2:]
            place = " in ".join(f"{Path(f.filename).name}:{f.lineno}" for f in reversed(own))
            if (key := (place, type(fault), re.sub(r"[^a-z]", "", str(fault))[:45])) not in places:
                places.add(key)
                print(f"{target} {seed}: {type(fault).__name__} at {place}: {str(fault)[:330]!r}")
        else:
            shutil.rmtree(folder)
        signal.setitimer(signal.ITIMER_PROF, 0)
        counts[result] += 1
        slowest = max(slowest, processor_seconds() - start)
    print(
        f"{target}: {counts.total():,} cases, {dict(counts)}, the slowest {slowest:.1f} s",
        flush=True,
    )
    return counts


def too_slow(*_: object) -> None:
    raise RuntimeError(f"It took over {MOST_SECONDS} s of processor time")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--target", choices=TARGETS, action="append")
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--cases", type=int, default=10**9)
    parser.add_argument("--faults", type=Path, default=Path("fuzz-faults"))
    given = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
    signal.signal(signal.SIGPROF, too_slow)
    seeds = range(given.first, given.first + given.cases)
    counts = [fuzz(name, seeds, given.seconds, given.faults) for name in given.target or TARGETS]
    peaks = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    print(f"Peak memory of any one process: {max(one.ru_maxrss for one in peaks) >> 10:,} MB")
    raise SystemExit(any(one["faults"] for one in counts))


if __name__ == "__main__":
    main()
