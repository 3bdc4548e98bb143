"""Turn pytest-benchmark's JSON into a table and an error-against-time plot, beside it."""

import json
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure


def hardware(machine: dict) -> str:
    cpu = machine["cpu"]
    return f"{cpu.get('brand_raw', machine['machine'])}, {cpu['count']} cores; {machine['gputv']}"


def describe(value: object) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def rows(benchmark: dict) -> Iterator[tuple[str, float, str, str]]:
    """The name, the best time, that time in words, and the notes of each call that was timed."""
    info = dict(benchmark["extra_info"])
    alone = {info.pop("label", benchmark["name"]): benchmark["stats"]["min"]}
    times, work = info.pop("in turns", alone), info.pop("work", None)
    notes = "; ".join(f"{key}: {describe(value)}" for key, value in info.items())
    for name, seconds in times.items():
        cost = seconds * info.get("scaled by", 1) / (work[name] if work else 1)
        yield name, cost, f"{1e9 * cost:.3g} ns" if work else f"{1e3 * cost:,.2f} ms", notes


def table(benchmarks: list[dict]) -> list[str]:
    """The best time of each call, and its ratio to the first of its group."""
    groups = defaultdict(list)
    for benchmark in benchmarks:
        if "curves" not in benchmark["extra_info"]:
            groups[benchmark["group"]] += rows(benchmark)
    lines = []
    for group, members in groups.items():
        lines += ["", f"## {group}", "", "| | time | ratio | |", "| --- | ---: | ---: | --- |"]
        for name, cost, time, notes in members:
            lines.append(f"| {name} | {time} | {cost / members[0][1]:.2f} | {notes} |")
    return lines


def plot(curves: dict, title: str, path: Path) -> None:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for name, points in curves.items():
        axes.loglog(*zip(*points, strict=True), "o--" if "certified" in name else "o-", label=name)
    axes.set(xlabel="seconds", ylabel="RMS distance from the minimiser")
    axes.set_title(f"camera, 512x512, weight 0.1\n{title}", fontsize=8, parse_math=False)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def main(path: Path) -> None:
    run = json.loads(path.read_text(encoding="utf-8"))
    machine = hardware(run["machine_info"])
    text = "\n".join(["# Benchmarks", "", machine, *table(run["benchmarks"]), ""])
    path.with_suffix(".md").write_text(text, encoding="utf-8")
    print(text, f"\nTable: {path.with_suffix('.md')}")
    for benchmark in run["benchmarks"]:
        if curves := benchmark["extra_info"].get("curves"):
            plot(curves, machine, path.with_suffix(".png"))
            print(f"Plot: {path.with_suffix('.png')}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
