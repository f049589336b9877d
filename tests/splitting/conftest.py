import pytest

from lgadmm.splitting.schemes.switching import Switch


@pytest.fixture(params=["lifted", "linearized"])
def form(request, monkeypatch):
    """Runs a test on both forms. Small problems would otherwise never meet the one that large ones get."""
    if request.param == "linearized":
        monkeypatch.setattr(Switch, "at_once", lambda self, was_lifted: None)
        monkeypatch.setattr(Switch, "review", lambda self, count, residual: None)
    return request.param
