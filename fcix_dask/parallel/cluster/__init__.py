"""Where the work runs: this machine, a running scheduler, or a batch queue."""
