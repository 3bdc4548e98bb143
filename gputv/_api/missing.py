"""Which elements of the caller's data are missing: NaN, infinite, masked or marked."""

from typing import Any

import numpy as np

from gputv._backends.transfer import accept, moved_beside
from gputv._base import checks
from gputv._base.arrays import Array, Flags, device_of, is_other_library, namespace
from gputv._plan.layout import Layout


def refuse_missing(name: str, array: Array, masked: Flags | None) -> None:
    """For functions that cannot fill in."""
    xp = namespace(array)
    count = 0 if masked is None else int(np.count_nonzero(masked))
    if not count and xp.isdtype(array.dtype, ("real floating", "complex floating")):
        with device_of(array):
            count = int(xp.count_nonzero(~xp.isfinite(array)))
    if count:
        raise ValueError(
            f"{name} holds {count} NaN, infinite or masked value{'s' * (count > 1)}; "
            "fill them in first, with gputv.inpaint"
        )


def find_holes(
    values: Array, masked: Flags | None, missing: Any, layout: Layout, nan: str
) -> tuple[Array, Array]:
    """Everything that is missing, and what of it is filled in, both shaped like the values."""
    xp = namespace(values)
    if is_other_library(missing):
        mask = accept(missing, "missing").array
    else:
        mask = checks.regular("missing", missing, masked_as=True)
    if not namespace(mask).isdtype(mask.dtype, "bool"):
        raise TypeError(f"missing must be boolean, as `mask > 0` is; got dtype {mask.dtype}")
    mask = moved_beside(mask, values)
    given, channel = tuple(mask.shape), layout.channel_axis
    if channel is not None and mask.ndim < values.ndim:
        mask = xp.reshape(mask, (1,) * (values.ndim - 1 - mask.ndim) + given)
        mask = xp.expand_dims(mask, axis=channel)
    try:
        holes = xp.broadcast_to(mask, layout.shape)
    except ValueError:
        raise ValueError(
            f"missing must broadcast to the data's shape {layout.shape}, with or without its "
            f"channel_axis; got shape {given}"
        ) from None
    if masked is not None:
        holes = holes | masked
    spoiled = ~(holes | xp.isfinite(values))
    if nan == "raise" and (count := int(xp.count_nonzero(spoiled))):
        raise ValueError(
            f"data holds {count} NaN or infinite value{'s' * (count > 1)} outside missing; "
            'pass nan="inpaint" to fill them in too'
        )
    if nan != "keep":
        return (holes | spoiled,) * 2
    # An item or channel of nothing but NaN stays as it is, and is no part of the problem.
    return holes | (spoiled & ~xp.all(spoiled, axis=layout.site_axes, keepdims=True)), holes
