"""Draws docs/performance.svg from the first table of docs/performance.md."""

import re
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parents[1] / "docs"
ROW = re.compile(r"^\| `(\w+)` \|[^|]+\| ([^|]+) \| ([\d.]+) \| ([\d.]+) \|$", re.MULTILINE)


def main() -> None:
    rows = ROW.findall((DOCS / "performance.md").read_text())[::-1]
    labels = [f"{workload} / {peer.replace('`', '')}" for workload, peer, *_ in rows]
    measured, targets = ([float(row[column]) for row in rows] for column in (2, 3))
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "hoomdx"})
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.subplots()
    colours = ["C0" if m >= t else "C1" for m, t in zip(measured, targets, strict=True)]
    axes.barh(labels, measured, color=colours)
    axes.plot(targets, labels, "k|", markersize=16, markeredgewidth=2, label="target")
    axes.set_xlabel("speed on one core in mixed precision, over the peer's")
    axes.legend(loc="lower right")
    figure.savefig(DOCS / "performance.svg", metadata={"Date": None})


if __name__ == "__main__":
    main()
