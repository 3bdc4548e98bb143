"""Meshes that are too fine: they are refused with the memory needed, or can be interrupted."""

import signal
import threading

import numpy as np
import pytest

import gputv
from gputv._splines import delaunay, mesh, meshing
from tests.cli.running import fail

SQUARE = [(0, 0), (0, 40), (40, 40), (40, 0)]


def test_the_command_refuses_tiny_triangles_before_it_makes_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(mesh, "triangulate", lambda *_: pytest.fail("it began to mesh"))
    np.save("in.npy", np.eye(64))
    assert "needs about 15.9 GiB" in fail("spline in.npy out.npy --weight 1 --size 0.1")


@pytest.mark.parametrize("module", [mesh, meshing])
def test_what_exceeds_the_memory_is_refused(module, monkeypatch):
    monkeypatch.setattr(module, "host_memory", lambda: 2**16)
    with pytest.raises(MemoryError, match=r"needs .* GiB of memory"):
        gputv.fit_spline(np.eye(40), 1, mesh=gputv.Mesh.from_polygon(SQUARE, size=4))


@pytest.mark.skipif(not hasattr(signal, "pthread_sigmask"), reason="it needs POSIX signals")
def test_ctrl_c_does_not_wait_for_qhull(monkeypatch):
    answered, order, triangulate = threading.Event(), [], delaunay.Delaunay

    def deaf(points):
        """Like compiled code, this finishes before its thread sees a signal."""
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        answered.wait(5)
        order.append("qhull ended")
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        return triangulate(points)

    monkeypatch.setattr(delaunay, "Delaunay", deaf)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            gputv.Mesh.from_polygon(SQUARE, size=4)
        assert order == []
    finally:
        answered.set()
        signal.signal(signal.SIGINT, previous)
