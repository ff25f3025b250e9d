"""A results folder: its typed state, reading it at one moment, and publishing into it."""
