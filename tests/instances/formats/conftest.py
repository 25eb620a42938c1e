import pytest


@pytest.fixture
def here(monkeypatch):
    """Storm works in this process, which is quicker."""
    monkeypatch.setattr("fractile.instances.formats.storm.in_process", lambda work, *_, **__: work())
