import pytest


@pytest.fixture
def write(tmp_path):
    """Save lines of text, or bytes, and give the path."""

    def write(*lines, name="trips.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        raw = lines and isinstance(lines[0], bytes)
        path.write_bytes(lines[0] if raw else "".join(f"{line}\n" for line in lines).encode())
        return path

    return write
