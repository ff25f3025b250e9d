"""One file for each command: take the lock, call the rooms below, publish."""
