"""What can be said of a date or a period. One reading feeds the screen, JSON and the report."""
