"""Attach a plant to a session from one TOML file. Run `peaktrack bridge FILE` or `python -m peaktrack.bridges FILE`.

The names here are for writing a link to another kind of plant.
"""

from peaktrack.bridges.links.base import Fault, Link, Mistake, Query, Surroundings
from peaktrack.bridges.links.tagged import TaggedLink
from peaktrack.files.toml import Table

__all__ = ["Fault", "Link", "Mistake", "Query", "Surroundings", "Table", "TaggedLink"]
