"""Sizes far above any real file. Past them a file is refused before it can exhaust the machine."""

MAX_LINE_BYTES = 1 << 20
MAX_COLUMNS = 2_000
MAX_UNPACKED_BYTES = 64 << 30
# Real extracts shrink 5 to 50 times. Small files may shrink as they like.
MAX_PACKING_RATIO = 200
FREE_UNPACKED_BYTES = 64 << 20
MAX_ARCHIVE_MEMBERS = 1_000
# A workbook, and Parquet in an archive, are held in memory whole.
MAX_BYTES_IN_MEMORY = 1 << 30
MAX_SHEET_CELLS = 30_000_000
# For the process that reads a workbook.
MAX_WORKBOOK_MEMORY = 1_500 << 20
# Its processor time, which is over ten times what a real workbook takes.
FREE_WORKBOOK_SECONDS = 30
WORKBOOK_SECONDS_PER_MEGABYTE = 20
MAX_ROW_GROUP_BYTES = 4 << 30
MAX_PARQUET_ROWS = 2_000_000_000
# Rows searched for the header, empty ones aside.
HEAD_ROWS = 100
