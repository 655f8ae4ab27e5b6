"""A tiny workbook of claims in each format, for the tests and the fuzzer."""

import io
import struct
import zipfile
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import xlsxwriter

HEADER = ["policy_id", "accident_date", "amount"]


def xlsx(rows: Sequence[Sequence[Any]], merges: Sequence[str] = (), **options: Any) -> bytes:
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"default_date_format": "dd/mm/yyyy", **options}) as book:
        sheet = book.add_worksheet()
        for cells in merges:
            sheet.merge_range(cells, "")
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    return data.getvalue()


def zipped(files: Mapping[str, str | bytes]) -> bytes:
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def ods() -> bytes:
    def text(value: str, more: str = "") -> str:
        return f'<table:table-cell office:value-type="string"{more}><text:p>{value}</text:p></table:table-cell>'  # noqa: E501

    day = '<table:table-cell office:value-type="date" office:date-value="2024-01-15"/>'
    amount = '<table:table-cell office:value-type="float" office:value="1.234"/>'
    rows = [
        "".join(map(text, HEADER)),
        text("A", ' table:number-rows-spanned="2"') + day + amount,
        "<table:covered-table-cell/>" + day + amount,
    ]
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    body += '<table:table-row table:number-rows-repeated="1048573">'
    body += '<table:table-cell table:number-columns-repeated="16384"/></table:table-row>'
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Claims">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        }
    )


def xlsb() -> bytes:
    def record(kind: int, body: bytes = b"") -> bytes:
        return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + bytes(
            [len(body), *body]
        )

    def text(value: str) -> bytes:
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    def cell(column: int, value: str | float) -> bytes:
        kind, body = (6, text(value)) if isinstance(value, str) else (5, struct.pack("<d", value))
        return record(kind, struct.pack("<II", column, 0) + body)

    day = (date(2024, 1, 15) - date(1904, 1, 1)).days
    sheet = record(129) + record(148, struct.pack("<4I", 0, 2, 0, 2)) + record(145)
    for number, row in enumerate([HEADER, ["A", day, 1.234], [None, day, 1.234]]):
        sheet += record(0, struct.pack("<I13x", number))
        sheet += b"".join(cell(at, value) for at, value in enumerate(row) if value)
    sheet += record(146) + record(176, struct.pack("<4I", 1, 2, 0, 0)) + record(130)
    book = record(131) + record(153, struct.pack("<II", 1, 0) + text("")) + record(143)
    book += record(156, bytes(8) + text("rId1") + text("Claims")) + record(144) + record(132)
    links = '<Relationships><Relationship Id="rId1" Type="{}" Target="{}"/></Relationships>'
    types = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/"
    return zipped(
        {
            "_rels/.rels": links.format(types + "officeDocument", "xl/workbook.bin"),
            "xl/workbook.bin": book,
            "xl/_rels/workbook.bin.rels": links.format(types + "worksheet", "worksheets/1.bin"),
            "xl/worksheets/1.bin": sheet,
        }
    )


def xls() -> bytes:
    return (Path(__file__).parents[1] / "tests/tasks/load/claims.xls").read_bytes()
