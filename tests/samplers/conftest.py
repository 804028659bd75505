import pytest

from sksampling.design import _bayes_risk


@pytest.fixture(scope="module")
def short_search():
    """Skip most restarts of the Bayes-risk search, for tests of other things."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_bayes_risk, "_MAX_SWEEPS", 20)
        yield
