"""Changing a folder. Begin with `update.py`, which calls these steps in turn.

`request` matches what the user asked with the folder, `checks/` turn new prices into returns that
can follow the stored ones, `merge` lays them over those, `edit` describes the folder's next state,
and `apply` fits and publishes it. `undo` makes the edit that leads back.
"""
