"""A search, which hands out many candidates at a time and may try any point. Begin at `policy.py`."""
