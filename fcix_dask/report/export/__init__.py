"""Results to take away: a workbook, or a folder of tables, figures and a record."""
