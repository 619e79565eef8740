"""How a signal follows its causes in time, and how that is identified."""
