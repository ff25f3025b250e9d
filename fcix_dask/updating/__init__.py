"""Changing a folder. Begin with `update.py`, which calls these steps in turn.

`request` matches what the user asked with the folder. `checks/` turn new prices into returns that
can follow the stored ones, and `merge` lays them over those. `next_state` describes the outcome as
a `FolderEdit`, which `apply` fits and publishes. `undo` makes the edit that leads back.
"""
