"""A GPU's memory: how much is free, giving it back, and how many chunks may use it at once."""

import math
import threading
import traceback
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Answer = TypeVar("Answer")

MOST_TASKS = 2
"""On one GPU. One task can compute while another runs Python; more would only hold memory."""

# The largest tables are the gap's partial sums, and the indices of a coarser grid.
_ELEMENTS_PER_TABLE_BYTE, _MOST_TABLE_BYTES = 4, 2**21

_running: defaultdict[int, list[float]] = defaultdict(list)  # the bytes of each device's tasks
_turns = threading.Condition()
_has_turn = ContextVar("gputv.has_turn", default=False)


def is_out_of_memory(error: BaseException) -> bool:
    """CuPy's pool raises MemoryError, but starting a context or loading a kernel does not."""
    names = "cudaErrorMemoryAllocation", "CUDA_ERROR_OUT_OF_MEMORY"
    return isinstance(error, MemoryError) or str(error).startswith(names)


def free_bytes(index: int) -> int:
    """What a job can allocate on a device, within the limit of CuPy's pool and with its cache."""
    import cupy

    with cupy.cuda.Device(index) as device:
        pool = cupy.get_default_memory_pool()
        return int(min(device.mem_info[0], _allowance(pool)) + pool.free_bytes())


def _allowance(pool: Any) -> float:
    """How much the user lets the pool grow on the current device."""
    return float(max(pool.get_limit() - pool.total_bytes(), 0) if pool.get_limit() else math.inf)


@contextmanager
def own_pool() -> Iterator[None]:
    """Let this thread allocate on the current device from a pool that is emptied afterwards.

    CuPy's default pool would keep the memory, and emptying it would take the user's cache too. That
    cache serves only where the device has no other room. Any other allocator is left in charge.
    """
    import cupy

    default = cupy.get_default_memory_pool()
    if cupy.cuda.get_allocator() != default.malloc:
        yield
        return
    pool = cupy.cuda.MemoryPool()
    if (allowance := _allowance(default)) < math.inf:
        pool.set_limit(size=max(int(allowance), 1))  # 0 would mean none

    def allocate(size: int) -> Any:
        borrows = pool.free_bytes() < size <= default.free_bytes() and size > min(
            cupy.cuda.Device().mem_info[0], allowance - pool.total_bytes()
        )
        return (default if borrows else pool).malloc(size)

    try:
        with cupy.cuda.using_allocator(allocate):
            yield
    except Exception as error:
        if is_out_of_memory(error):  # A traceback keeps its frames' arrays alive.
            traceback.clear_frames(error.__traceback__)
            traceback.clear_frames((error.__cause__ or error).__traceback__)
        raise
    finally:
        pool.free_all_blocks()


def make_room_for_tables(elements: int) -> None:
    """Leave a small free block in the pool, from which it will cut a job's small tables.

    It would otherwise cut them from a large temporary's block, and could then neither reuse that
    block for an array nor give it back.
    """
    import cupy

    cupy.empty(min(elements // _ELEMENTS_PER_TABLE_BYTE, _MOST_TABLE_BYTES), "u1")


def in_turn(index: int, size: int, task: Callable[[], Answer]) -> Answer:
    """Run a task of about `size` bytes once the device has room for it beside the others.

    The size is an estimate, so a task that runs out of memory gets a second try, alone.
    """
    if _has_turn.get():
        return task()
    try:
        with _turn(index, size):
            return task()
    except Exception as error:
        if not is_out_of_memory(error):
            raise
    with _turn(index, math.inf):
        return task()


@contextmanager
def _turn(index: int, size: float) -> Iterator[None]:
    def has_room() -> bool:
        # Those that run may not have allocated anything yet.
        return not others or (len(others) < MOST_TASKS and size + sum(others) <= free_bytes(index))

    with _turns:
        others = _running[index]
        _turns.wait_for(has_room)
        others.append(size)
    token = _has_turn.set(True)
    try:
        yield
    finally:
        _has_turn.reset(token)
        with _turns:
            others.remove(size)
            _turns.notify_all()
