"""The measurements as Markdown tables and a plot."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

from benchmarks.kernels import Profile

TITLES = {
    "nbmake": "nbmake",
    "peer": "authors' kernel",
    "flowbook": "FlowBook",
    "enforce": "--enforce",
}


@dataclass
class Row:
    name: str
    seconds: dict[str, float] = field(default_factory=dict)
    profiles: dict[str, Profile] = field(default_factory=dict)

    def time_ratio(self, tool: str) -> float | None:
        is_known = {tool, "nbclient"} <= self.seconds.keys()
        return self.seconds[tool] / self.seconds["nbclient"] if is_known else None

    def memory_ratio(self, tool: str) -> float | None:
        if not {tool, "nbclient"} <= self.profiles.keys():
            return None
        return self.profiles[tool].peak_bytes / self.profiles["nbclient"].peak_bytes


def _table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _shown(ratio: float | None) -> str:
    return "–" if ratio is None else f"{ratio:.2f}"


def ratios(rows: list[Row], tools: list[str]) -> str:
    columns: list[tuple[str, Callable[[Row, str], float | None], str]] = [
        *((f"time: {TITLES[t]}", Row.time_ratio, t) for t in tools if t in TITLES),
        *(
            (f"memory: {TITLES[t]}", Row.memory_ratio, t)
            for t in tools
            if t in TITLES and t != "nbmake"
        ),
    ]
    values = [[measure(row, tool) for row in rows] for _, measure, tool in columns]
    lines = [
        [
            row.name,
            f"{row.seconds.get('nbclient', 0):.2f}",
            *(_shown(column[n]) for column in values),
        ]
        for n, row in enumerate(rows)
    ]
    for name, summarise in (("**median**", median), ("**worst**", max)):
        known = [[value for value in column if value is not None] for column in values]
        lines.append(
            [name, "", *(_shown(summarise(column) if column else None) for column in known)]
        )
    return _table(["notebook", "jupyter execute, s", *(title for title, _, _ in columns)], lines)


def overheads(rows: list[Row], tools: list[str]) -> str:
    lines = []
    for tool in tools:
        pairs = [
            (r.profiles[tool], r.profiles["nbclient"])
            for r in rows
            if {tool, "nbclient"} <= r.profiles.keys()
        ]
        for part in ("first_run", "rerun") if pairs and tool != "nbclient" else ():
            extra = sorted(
                1000 * (ours - plain)
                for one, other in pairs
                for ours, plain in zip(getattr(one, part), getattr(other, part), strict=False)
            )
            if not extra:
                continue
            quantiles = [f"{extra[int(q * (len(extra) - 1))]:.1f}" for q in (0.5, 0.95, 0.99)]
            lines.append([TITLES[tool], part.replace("_", " "), str(len(extra)), *quantiles])
    return _table(["overhead for each cell, ms", "pass", "cells", "P50", "P95", "P99"], lines)


def plot(groups: dict[str, list[Row]], tools: list[str], path: Path) -> None:
    from matplotlib.figure import Figure

    rows = [row for group in groups.values() for row in group]
    figure = Figure(figsize=(8, 1.3 + 0.24 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for tool, marker in zip([tool for tool in tools if tool in TITLES], "sxo+", strict=False):
        points = [(ratio, n) for n, row in enumerate(rows) if (ratio := row.time_ratio(tool))]
        if points:
            axes.scatter(*zip(*points, strict=True), label=TITLES[tool], marker=marker)
    axes.axvline(1, color="grey", linewidth=1)
    axes.set_yticks(range(len(rows)), [row.name[:34] for row in rows], fontsize=8)
    axes.set(xscale="log", xlabel="whole-process time ÷ jupyter execute", ylim=(len(rows), -1))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(lambda value, _: f"{value:g}" if value < 6 else "")
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)
