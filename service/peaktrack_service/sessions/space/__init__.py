"""The parameters: their axes, the rules among them, and how far one move may go."""

from peaktrack_service.sessions.space.space import Space, widened

__all__ = ["Space", "widened"]
