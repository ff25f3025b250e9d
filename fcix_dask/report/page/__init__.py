"""report.html: the present, which can be explored, and then the study."""
