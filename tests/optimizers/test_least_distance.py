import numpy as np
import pytest

from peaktrack_service.optimizers import polytope


def test_the_nearest_point_is_found_even_if_the_first_solver_gives_up(monkeypatch):
    def gives_up(*arguments, **settings):
        raise RuntimeError("Maximum number of iterations reached.")

    monkeypatch.setattr(polytope, "nnls", gives_up)
    rows, bounds = np.array([[1.0, 1.0], [-1.0, -1.0], [1.0, 0.0]]), np.array([1.0, -1.0, 0.75])
    assert polytope.least_distance(rows, bounds) == pytest.approx([0.75, 0.25])
