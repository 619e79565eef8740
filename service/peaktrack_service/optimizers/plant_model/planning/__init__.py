"""Chooses the next point from the models, within what the evidence permits."""
