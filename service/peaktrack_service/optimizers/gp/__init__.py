"""Gaussian-process numerics that the live tracker and the search share."""
