import dask
import pytest

from gputv._dask import chunking


@pytest.fixture(autouse=True)
def _one_thread():
    """Blocks this small gain nothing from threads. Tests of other schedulers set their own."""
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def thin_blocks(monkeypatch):
    """Leave small chunks unjoined."""
    monkeypatch.setattr(chunking, "THINNEST", 1)
    monkeypatch.setattr(chunking, "BLOCK_ELEMENTS", 1)


@pytest.fixture
def tiny_blocks(thin_blocks, monkeypatch):
    """Also keep rounds short, so that small arrays exchange as large ones do."""
    monkeypatch.setattr(chunking, "_DEEPEST", 5)
