"""Choosing one of the images that a file or a folder holds."""

from collections.abc import Sequence

from gputv._base.errors import FileError

_LISTED = 30  # more than a study or a NeXus file usually has


def choose(
    names: Sequence[str],
    descriptions: Sequence[str],
    wanted: int | str | None,
    what: str,
    remedy: str = "choose one with --series",
) -> int:
    """Return the index of the image that --series gives by number or name, or of the only one."""
    if wanted is None and len(names) == 1:
        return 0
    if isinstance(wanted, int) and wanted < len(names):
        return wanted
    folded = [name.strip("/").casefold() for name in names]
    if isinstance(wanted, str) and folded.count(wanted.strip("/").casefold()) == 1:
        return folded.index(wanted.strip("/").casefold())
    lines = [
        f"{k}: {' '.join(filter(None, pair))}"
        for k, pair in enumerate(zip(names, descriptions, strict=True))
    ]
    listed = "; ".join(lines[:_LISTED] + ["..."] * (len(lines) > _LISTED))
    if wanted is None:
        raise FileError(f"it holds {len(names)} {what} ({listed}): {remedy}")
    raise FileError(f"--series {wanted} does not single out one of its {what} ({listed})")
