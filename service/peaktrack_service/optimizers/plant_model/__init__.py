"""The live tracker: a Gaussian-process model of the plant, its delay and its conditions, and a planner on top."""
