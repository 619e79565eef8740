"""Reads past measurements from a historian's or a spreadsheet's table into a session."""
