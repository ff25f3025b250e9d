"""Whether new prices can follow the stored ones. `incoming.py` calls the others."""
