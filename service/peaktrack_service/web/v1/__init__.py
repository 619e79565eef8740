"""The calls of the service as JSON over HTTP. These routes are public, and fall under the release promise."""
