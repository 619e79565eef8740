"""Plug-in algorithms, installed as pip would leave them."""

import sys
from contextlib import contextmanager

import pytest

from peaktrack_service.optimizers import registry


@contextmanager
def installed(folder, module, source, classes):
    """`classes` has, for each algorithm's name, that of its class in `source`."""
    (folder / f"{module}.py").write_text(source, "utf-8")
    (metadata := folder / f"{module}-1.0.dist-info").mkdir()
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.0\n")
    points = "".join(f"{name} = {module}:{attribute}\n" for name, attribute in classes.items())
    (metadata / "entry_points.txt").write_text(f"[{registry.GROUP}]\n{points}")
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.syspath_prepend(folder)
            _forget_entry_points()
            yield
    finally:
        sys.modules.pop(module, None)
        _forget_entry_points()


def _forget_entry_points():
    registry._entry_points.cache_clear()
    registry.lookup.cache_clear()
