import pytest


@pytest.fixture(scope="session")
def file(tmp_path_factory):
    """Write text or bytes to a scratch file, and give its path. Hypothesis tests can share it."""
    folder = tmp_path_factory.mktemp("files")

    def write(content, name="table.csv"):
        path = folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
