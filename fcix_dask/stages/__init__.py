"""One file for each command: take the lock, call the packages below, and publish."""
