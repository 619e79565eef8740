"""The ways to a plant: what they share, and a package for each protocol."""
