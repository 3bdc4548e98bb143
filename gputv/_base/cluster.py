"""The `distributed` cluster that computes Dask arrays, if there is one."""

import sys
from typing import Any

import array_api_compat


def client() -> Any:
    """The active scheduler, if it is a client of `distributed`."""
    if "distributed" not in sys.modules:
        return None
    from dask.base import get_scheduler
    from distributed import Client

    owner = getattr(get_scheduler(), "__self__", None)  # type: ignore[no-untyped-call]
    return owner if isinstance(owner, Client) else None


def check_sendable(name: str, array: Any) -> None:
    """Refuse CuPy arrays and chunks that the cluster cannot send: it would wait forever."""
    if not array_api_compat.is_cupy_array(getattr(array, "_meta", array)):
        return
    if (active := client()) is None or active.scheduler.address.startswith("inproc:"):
        return
    if not (_can_send_cupy() and all(active.run(_can_send_cupy).values())):
        raise TypeError(
            f"{name} is held in CuPy arrays, which `distributed` can send between processes only "
            "with rmm or numba installed on the client and on every worker. Install one of them, "
            "or pass NumPy chunks, as from .map_blocks(cupy.asnumpy), with device='cuda'."
        )


def _can_send_cupy() -> bool:
    try:
        import distributed.protocol.cupy  # noqa: F401
    except ImportError:
        return False
    return True
