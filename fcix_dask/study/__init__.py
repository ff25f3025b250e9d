"""The sections of analysis.zarr. Each file has one: its needs, numbers, findings and figures."""
