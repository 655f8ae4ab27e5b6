"""Sizes far above any real file. Past them a file is refused before it can exhaust the machine."""

MAX_LINE_BYTES = 1 << 20
MAX_COLUMNS = 2_000
MAX_UNPACKED_BYTES = 64 << 30
# Real extracts shrink 5 to 50 times. Small files may shrink as they like.
MAX_PACKING_RATIO = 200
FREE_UNPACKED_BYTES = 64 << 20
# A workbook's sheet is held in memory whole.
MAX_WORKBOOK_BYTES = 1 << 30
MAX_SHEET_CELLS = 30_000_000
MAX_ROW_GROUP_BYTES = 4 << 30
MAX_PARQUET_ROWS = 2_000_000_000
# Rows searched for the header, empty ones aside.
HEAD_ROWS = 100


def megabytes(size: float) -> str:
    return f"{size / (1 << 20):,.0f} MB"
