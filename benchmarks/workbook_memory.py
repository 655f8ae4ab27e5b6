"""Measures the memory and time that loading a large workbook of claims takes.

    python benchmarks/workbook_memory.py --rows 1048575 --columns 10

Half of the columns that premia does not read are short texts, and the others are numbers.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import psutil
import xlsxwriter

HEADER = ["policy_id", "accident_date", "amount"]
SHEET = "xl/worksheets/sheet1.xml"


def write_claims(path: Path, rows: int, columns: int) -> None:
    """XlsxWriter makes the header and the styles. The rows are added as XML, many times faster."""
    template = path.with_suffix(".template")
    with xlsxwriter.Workbook(template) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, HEADER + [f"other {n}" for n in range(len(HEADER), columns)])
    letters = [xlsxwriter.utility.xl_col_to_name(n) for n in range(columns)]
    text, number = '<c r="%s{0}" t="inlineStr"><is><t>%s</t></is></c>', '<c r="%s{0}"><v>%s</v></c>'
    cells = [text % ("A", "P{0}"), number % ("B", "{1}"), number % ("C", "{2}.5")]
    cells += [
        (text % (c, "Town {2}") if n % 2 else number % (c, "{2}")) for n, c in enumerate(letters)
    ][3:]
    row = '<row r="{0}">' + "".join(cells) + "</row>"
    with (
        zipfile.ZipFile(template) as parts,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name in set(parts.namelist()) - {SHEET}:
            archive.writestr(name, parts.read(name))
        head, end, tail = parts.read(SHEET).decode().partition("</sheetData>")
        head = head.replace(f"A1:{letters[-1]}1", f"A1:{letters[-1]}{rows + 1}")
        with archive.open(SHEET, "w") as sheet:
            sheet.write(head.encode())
            for first in range(2, rows + 2, 10_000):
                lines = range(first, min(first + 10_000, rows + 2))
                block = (row.format(n, 45_292 + n % 366, n * 7919 % 9973) for n in lines)
                sheet.write("".join(block).encode())
            sheet.write((end + tail).encode())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_048_575)
    parser.add_argument("--columns", type=int, default=10)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_claims(folder / "claims.xlsx", given.rows, given.columns)
        (folder / "premia.toml").write_text('[claims]\nfiles = ["claims.xlsx"]\n')
        os.utime(folder / "claims.xlsx", (0, 0))  # premia waits for a file that is brand new
        began, peak = time.monotonic(), 0
        command = [Path(sys.executable).with_name("premia"), "ingest"]
        with subprocess.Popen(command, cwd=folder) as running:
            while running.poll() is None:
                peak = max(peak, resident_bytes(running.pid))
                time.sleep(0.1)
        print(
            f"{given.rows:,} rows of {given.columns} columns: exit status {running.returncode} "
            f"after {time.monotonic() - began:.0f} s, and {peak / 2**30:.2f} GB in all processes"
        )


def resident_bytes(pid: int) -> int:
    try:
        process = psutil.Process(pid)
        return sum(one.memory_info().rss for one in [process, *process.children(recursive=True)])
    except psutil.NoSuchProcess:
        return 0


if __name__ == "__main__":
    main()
