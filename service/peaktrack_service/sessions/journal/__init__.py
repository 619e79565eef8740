"""What a session records of each call."""
