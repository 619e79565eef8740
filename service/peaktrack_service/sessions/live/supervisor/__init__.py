"""What keeps a live plant safe whatever the algorithm, the sensors or the operator do. Begin at `supervisor.py`."""

from peaktrack_service.sessions.live.supervisor.supervisor import Supervisor
from peaktrack_service.sessions.live.supervisor.terms import Envelope, Sample

__all__ = ["Envelope", "Sample", "Supervisor"]
