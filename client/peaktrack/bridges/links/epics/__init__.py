"""EPICS Channel Access, over caproto."""
