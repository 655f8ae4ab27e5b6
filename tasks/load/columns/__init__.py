"""From a table's cells to values under premia's own column names."""
