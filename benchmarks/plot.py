"""Draws docs/performance.svg from the first table of docs/performance.md."""

import re
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parents[1] / "docs"
ROW = re.compile(r"^\| `(\w+)` \|[^|]+\| ([^|]+) \| ([\d.]+)\N{EN DASH}?([\d.]*) \|$", re.MULTILINE)


def main() -> None:
    rows = ROW.findall((DOCS / "performance.md").read_text())[::-1]
    labels = [f"{workload} / {peer.replace('`', '')}" for workload, peer, *_ in rows]
    low, high = np.array([(low, high or low) for *_, low, high in rows], dtype=float).T
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "hoomdx"})
    figure = Figure(figsize=(7, 5.5), layout="constrained")
    axes, y = figure.subplots(), np.arange(len(rows))
    axes.barh(y, low, color="C0")
    axes.barh(y, high - low, left=low, color="C0", alpha=0.4)
    axes.axvline(1, color="k", linewidth=1)
    axes.set_yticks(y, labels)
    axes.set_xlabel("speed on one core in mixed precision, over the peer's")
    figure.savefig(DOCS / "performance.svg", metadata={"Date": None})


if __name__ == "__main__":
    main()
