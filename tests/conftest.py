import pytest

pytest_plugins = ["audit.ledger"]


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes to a file, untouched, and give its path."""

    def save(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode("utf-8"))
        return path

    return save
