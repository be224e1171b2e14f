import pytest

from mcstudy.plugins.registry import declared


@pytest.fixture(autouse=True)
def fresh_session(tmp_path, monkeypatch):
    """In a scratch folder, with no plug-in declared."""
    monkeypatch.chdir(tmp_path)
    token = declared.set({})
    yield
    declared.reset(token)
