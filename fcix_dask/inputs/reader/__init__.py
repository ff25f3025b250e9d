"""The reader of files: cut them into pieces, parse those on the workers, and sort by date."""
