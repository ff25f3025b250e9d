"""One file for each command. A command that writes takes the lock, does its work and publishes.

The other files serve those. `session` has a command's cluster and its progress. `driver` and
`stop_causes` tell `status` and `cancel` what became of a run. `submit_checks` and `driver_memory`
are parts of `submit`, and `export_inputs` is a part of `export`.
"""
