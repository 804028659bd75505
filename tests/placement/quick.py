"""A fixture for the tests that need some network, and not the very best one."""

import pytest

from sksampling._placement.points import search


@pytest.fixture(autouse=True)
def few_restarts(monkeypatch):
    """Skip most restarts of the search for points, in each module that imports this."""
    monkeypatch.setattr(search, "_MAX_UPDATES", 10)
