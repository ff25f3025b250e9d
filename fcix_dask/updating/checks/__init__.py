"""Whether new prices can follow the stored ones. `incoming.py` calls most of the others."""
