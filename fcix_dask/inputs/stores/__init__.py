"""Zarr stores that are given as input, and read in place."""
