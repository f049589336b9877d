import pytest

from lgadmm.correlation import plan
from lgadmm.correlation.engines import lanes


@pytest.fixture
def no_lanes(monkeypatch):
    """Small matrices take the general path, as large ones do."""
    monkeypatch.setattr(lanes, "LARGEST_ALONE", 0)


@pytest.fixture(params=["lanes", "general path"])
def both_paths(request):
    if request.param != "lanes":
        request.getfixturevalue("no_lanes")


@pytest.fixture
def lanes_only(monkeypatch):
    failing = plan.Route(lambda job: pytest.fail("a matrix took the general path"), plan.ROUTES[1].features)
    monkeypatch.setattr(plan, "ROUTES", [plan.ROUTES[0], failing])
