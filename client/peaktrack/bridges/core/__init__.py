"""The running bridge: its loop, its modes, and what it does in trouble."""
