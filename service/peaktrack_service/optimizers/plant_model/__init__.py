"""The live tracker: a Gaussian-process model of the plant, its delay and its conditions, and a planner on top.

docs/live-method.md explains it.

- `optimizer`, `record`: the interface to the session, and the tracker's saved form: plain data by name, with a
  version
- `planning/`: the next point: the setpoint, a toss beside it, or an excursion
- `evidence/`: the bets on the tosses, the permit that they earn, and the test of what follows them
- `models`, `signal_model`: a model for the value and for each constraint, and which readings it believes
- `gp/`: the Gaussian process. `terms.py` is the whole prior, as a table.
- `dynamics/`: dead times and lags
- `logbook`: the recent readings, in a ring of fixed size
"""
