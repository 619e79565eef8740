"""A plant that programs write and read."""
