"""What became of a file: as a JSON record, and as one line for people."""

import argparse
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

Record = dict[str, Any]

_FIELDS = (
    "weight",
    "removed",
    "converged",
    "iterations",
    "error_bound",
    "gap",
    "objective",
    "method",
    "device",
)
_LISTED = 6


def describe(result: Any) -> Record:
    """Return the fields of a Result, or those of them that a Spline has."""
    record = {name: getattr(result, name) for name in _FIELDS if hasattr(result, name)}
    if (noise := getattr(result, "noise", None)) is not None:
        record["noise"] = noise._asdict()
    return record


def with_weight_map(record: Record, args: argparse.Namespace) -> Record:
    """Return the record with the map's file and its factor in place of all the weights."""
    if args.weight_map is None:
        return record
    factor = 1.0 if args.weight is None else args.weight
    return record | {"weight": factor, "weight_map": str(args.weight_map)}


def worst(results: Sequence[Any]) -> Any:
    """Return, of one file's several solves, the one that proves the least."""
    return max(
        results,
        key=lambda result: (
            not result.converged,
            result.error_bound is None,
            result.error_bound or 0,
        ),
    )


def geometry(arguments: dict[str, Any]) -> Record:
    """Return how the axes were treated, which the file may have decided."""
    return {
        name: arguments[name] for name in ("axes", "channel_axis", "spacing") if name in arguments
    }


def as_json(record: Record) -> str:
    """Return one line of strict JSON, which has no NaN or infinity."""
    return json.dumps(_plain(record), allow_nan=False)


def as_line(record: Record, args: argparse.Namespace) -> str:
    """Return the line that says what was done to a file."""
    if record["status"] == "skipped":
        return f"{record['input']}: skipped, {record['output']} exists"
    parts = []
    if "columns" in record:
        parts.append("column" + "s" * (len(record["columns"]) > 1) + " " + _list(record["columns"]))
    if record.get("filled"):
        parts.append(f"{record['filled']} missing filled in")
    if "weight" in record:
        weights = _list([f"{weight:.4g}" for weight in np.ravel(record["weight"])])
        how = "automatic, for the crop" if record.get("chosen_on") == "crop" else "automatic"
        source = f" ({how})" if args.weight is None else ""
        source = f" times {record['weight_map']}" if "weight_map" in record else source
        parts.append(f"weight {weights}{source}")
    if "noise" in record:
        parts.append(about_noise(record["noise"]))
    if record.get("removed") is not None:
        parts.append(f"RMS removed {record['removed']:.3g}")
    if "ladder" in record:
        parts.append("drawn at " + _list([f"{weight:g}" for weight in record["ladder"]]))
    if "spacing" in record:
        parts.append("spacing " + ",".join(f"{step:g}" for step in record["spacing"]))
    if "iterations" in record:
        count = f"{record['iterations']} iteration" + "s" * (record["iterations"] != 1)
        parts.append(count + (f" on {record['device']}" if "device" in record else ""))
    if record.get("error_bound") is not None:
        parts.append(f"RMS error at most {record['error_bound']:.3g} from the exact minimiser")
    elif record.get("gap") is not None:
        parts.append(f"duality gap {record['gap']:.3g}")
    if not record.get("converged", True):
        parts.append("not converged")
    files = ", ".join(
        record[key] for key in ("output", "texture", "residual", "plot") if key in record
    )
    return f"{record['input']} -> {files}" + (": " + "; ".join(parts) if parts else "")


def about_noise(noise: Record) -> str:
    """Return the level and the kind of the noise, for all the items of a file."""
    if not np.any(noise["sigma"]):
        return "no noise"

    def kind(name: str, without: str, present: str) -> str:
        flags = np.ravel(noise[name])[np.ravel(noise["sigma"]) > 0]
        return present if flags.all() else f"partly {present}" if flags.any() else without

    levels = _list([f"{sigma:.3g}" for sigma in np.ravel(noise["sigma"])])
    spectrum = kind("correlated", "white", "correlated")
    variance = kind("signal_dependent", "constant", "varying with brightness")
    return f"noise {levels} ({spectrum}, {variance})"


def _list(items: list[str]) -> str:
    rest = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(items[:_LISTED]) + rest


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = np.squeeze(value).tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
