"""A live session, which sets a running plant one reading at a time. Begin at `policy.py`."""
