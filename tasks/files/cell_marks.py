"""What stands in a cell's text for facts that only a workbook has."""

# Leads a fraction or a date that a workbook stored as such, and that reads alike in every country.
STORED = "\ue000"
ERROR = "#ERROR"  # stands for a workbook's cell that has an error or no value
