"""How long a historian's file takes to import."""

import time
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

import peaktrack
from peaktrack_service import embed

_SETPOINTS = (1.1, 1.15, 1.2, 1.25, 1.3)
_ROWS_AT_A_SETPOINT = 200
_ROWS_TO_A_BAD_ONE = 500


class ImportRow(NamedTuple):
    case: str
    stored: int
    seconds: float
    cpu_seconds: float


def measure_import(folder: Path, rows: int) -> list[ImportRow]:
    """Into a SQLite file in `folder`, with the default algorithms."""
    _write(file := folder / "past.csv", rows)
    found = []
    with embed(folder / "import.db") as client:
        for mode in ("search", "live"):
            space, limits = {"air": peaktrack.Float(0.9, 1.6, step=0.05)}, {"co": peaktrack.Limit(high=50)}
            session = client.create_session(
                mode, space, goal="maximize", mode=mode, start={"air": 1.3}, constraints=limits, seed=0
            )
            for case in (mode, f"{mode}, the same file again"):
                began, cpu_began = time.perf_counter(), time.process_time()
                stored = int(session.import_csv(file))
                found.append(ImportRow(case, stored, time.perf_counter() - began, time.process_time() - cpu_began))
    return found


def _write(file: Path, rows: int) -> None:
    """A row a minute, newest first, with decimal commas."""
    rng = np.random.default_rng(0)
    air = np.repeat(rng.choice(_SETPOINTS, rows // _ROWS_AT_A_SETPOINT + 1), _ROWS_AT_A_SETPOINT)[:rows]
    values, co = rng.normal(88 - 40 * (air - 1.15) ** 2, 0.2), rng.normal(20 / air**3, 1.0)
    with file.open("w") as opened:
        opened.write("Zeit;Air [-];Value [%];CO (ppm);Quality\n")
        for row in range(rows):
            numbers = f"{np.float32(air[row]):.9f};{values[row]:.3f};{co[row]:.1f}".replace(".", ",")
            quality = "Good" if (row + 1) % _ROWS_TO_A_BAD_ONE else "Bad"
            opened.write(f"{datetime(2030, 1, 1) - timedelta(minutes=row):%d.%m.%Y %H:%M};{numbers};{quality}\n")
