import pytest

from sksampling.design import _bayes_risk


@pytest.fixture(autouse=True, scope="module")
def _short_search(request):
    """Skip most restarts of the Bayes-risk search, except where it is the subject."""
    with pytest.MonkeyPatch.context() as patch:
        if request.path.name != "test_bayes_risk.py":
            patch.setattr(_bayes_risk, "_MAX_SWEEPS", 20)
        yield
