import pytest

from cord_ros.cli import picture


@pytest.fixture(autouse=True)
def _draw_only_where_it_is_checked(request, monkeypatch):
    """A picture takes longer than these small runs."""
    if "picture" not in request.node.name:
        monkeypatch.setattr(picture, "render", lambda result, name: b"")
