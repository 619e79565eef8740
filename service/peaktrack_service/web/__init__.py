"""The dashboard and `/metrics`."""
