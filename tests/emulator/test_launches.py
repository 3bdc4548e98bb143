"""The emulator runs sound kernels right, and catches each kind of unsound one."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests.emulator import ORDERS, KernelFault, emulate

pytestmark = pytest.mark.emulated

SOURCE = Path(__file__).with_name("specimens.cu").read_text()
ACTS = re.search(r"enum Act { (.*) }", SOURCE)[1].split(", ")
LINE = np.dtype([("slope", "f4"), ("offsets", "i8", 2)], align=True)
X = np.arange(128, dtype=np.float32)


@pytest.fixture(autouse=True)
def machine():
    with emulate() as running:
        yield running


def run(act, /, grid=(2,), block=(64,), **changes):
    import cupy

    arguments = {
        "act": np.int32(ACTS.index(act)),
        "x": cupy.asarray(X),
        "y": cupy.empty(128, np.float32),
        "shift": np.float32(0),
        "line": np.array((2, (0, 5)), LINE)[()],
    } | changes
    module = cupy.RawModule(code=SOURCE, name_expressions=["specimen"])
    module.get_function("specimen")(grid, block, tuple(arguments.values()))
    return arguments["y"].get()


@pytest.mark.parametrize("order", ORDERS)
def test_barriers_shuffles_and_structs(machine, order):
    machine.order = order
    np.testing.assert_array_equal(run("REVERSE"), X.reshape(2, 64)[:, ::-1].ravel())
    np.testing.assert_array_equal(run("LINE"), 2 * X + 5)
    warps = X.reshape(4, 32)
    summed, down = np.column_stack([warps.sum(1), warps[:, 1:]]), warps[:, [*range(2, 32), 30, 31]]
    np.testing.assert_array_equal(run("SHUFFLE"), (summed - down).ravel())


def test_the_orders_differ_and_run_each_thread_once(machine):
    tickets = []
    for machine.order in ORDERS:
        tickets.append(run("TICKET"))
        np.testing.assert_array_equal(np.sort(tickets[-1]), X)
    assert len({ticket.tobytes() for ticket in tickets}) == len(ORDERS)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    ("act", "shift", "fault"),
    [
        ("NO_BARRIER", 0, "race on shared memory"),
        ("IN_PLACE", 0, "race on argument 2: another block"),
        ("SHIFT", 1, r"thread \(63, 0, 0\): out-of-bounds read at byte 512 of argument 1"),
        ("SHIFT", -1, "out-of-bounds read at byte -4 of argument 1"),
        ("DIVERGE", 0, "not all threads reach the same barrier"),
    ],
)
def test_faults_are_caught_in_any_order(machine, order, act, shift, fault):
    machine.order = order
    with pytest.raises(KernelFault, match=fault):
        run(act, shift=np.float32(shift))
    np.testing.assert_array_equal(run("SHIFT"), X)


def test_a_view_is_guarded_at_its_own_end():
    import cupy

    with pytest.raises(KernelFault, match="out-of-bounds write"):
        run("SHIFT", y=cupy.empty(200, np.float32)[:127])
    with pytest.raises(KernelFault, match="null pointer"):
        run("SHIFT", x=None)


def test_fresh_memory_is_poisoned():
    assert np.isnan(run("SHIFT", grid=(1,))[64:]).all()
    np.testing.assert_array_equal(run("STALE"), [1] * 64 + [np.nan] * 64)


@pytest.mark.parametrize(
    ("name", "make", "fault"),
    [
        ("shift", lambda cupy: 1.5, r"argument 3 \(float\) goes as f8, the kernel takes f4"),
        ("act", lambda cupy: 0, "goes as i8, the kernel takes i4"),
        ("shift", lambda cupy: cupy.asarray(X).max(), r"goes as \*f4"),
        ("x", lambda cupy: cupy.zeros(128), r"goes as \*f8"),
        ("x", lambda cupy: cupy.zeros(256, np.float32)[::2], "not contiguous"),
        ("x", lambda cupy: X, "unsupported type"),
        ("line", lambda cupy: np.zeros((), "f4,i8,i8")[()], "unaligned struct"),
        ("line", lambda cupy: np.zeros((), "f8,i8,i8")[()], "takes {f4i8i8}"),
        ("extra", lambda cupy: None, "takes 5 arguments"),
    ],
)
def test_arguments_are_checked_against_the_signature(name, make, fault):
    import cupy

    with pytest.raises(KernelFault, match=fault):
        run("SHIFT", **{name: make(cupy)})


def test_an_argument_on_another_device_is_caught():
    import cupy

    with cupy.cuda.Device(1):
        x = cupy.asarray(X)
    with pytest.raises(KernelFault, match="different from the current device"):
        run("SHIFT", x=x)


@pytest.mark.parametrize(
    ("grid", "block"), [((0,), (1,)), ((1, 65536), (1,)), ((1,), (1025,)), ((1,), (64, 17))]
)
def test_launch_limits(grid, block):
    with pytest.raises(KernelFault, match="limit"):
        run("SHIFT", grid, block)


def test_a_launch_is_recorded_with_its_traffic(machine):
    run("REVERSE")
    (launch,) = machine.counts.launches
    assert launch.traffic == {1: (512, 0), 2: (0, 512)}
