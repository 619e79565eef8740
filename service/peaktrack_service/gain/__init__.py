"""How much better a live plant has run than it would have at its baseline, from its journal alone."""

from peaktrack_service.gain.estimate import Gain, Untold
from peaktrack_service.gain.stored import Bound, gain_of

__all__ = ["Bound", "Gain", "Untold", "gain_of"]
