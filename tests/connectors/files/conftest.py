import pytest

from volstream.config.files import FileOptions
from volstream.connectors.files.reader import read_prices


@pytest.fixture
def read(tmp_path):
    """Reads some text or bytes as the file p.csv, with its ranges."""

    def read(content, **options):
        (tmp_path / "p.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_prices([tmp_path / "p.csv"], FileOptions(**options), ranges=True)

    return read
