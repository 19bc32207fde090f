import pytest

from chaincast.readers.trace import TraceOptions, read_trace


@pytest.fixture
def write(tmp_path):
    def written(content, name="file.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return written


@pytest.fixture
def trace_of(write):
    return lambda content, name="file.csv", **options: read_trace(write(content, name), TraceOptions(**options))
