"""Draws docs/performance.svg from the first table of docs/performance.md."""

import re
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parents[1] / "docs"
NUMBERS = r"([\d.]+)\N{EN DASH}?([\d.]*) \| ([\d.]*) ?\| ([\d.]+)"
ROW = re.compile(rf"^\| `(\w+)` \|[^|]+\| ([^|]+) \| {NUMBERS} \|$", re.MULTILINE)


def main() -> None:
    rows = ROW.findall((DOCS / "performance.md").read_text())[::-1]
    labels = [f"{workload} / {peer.replace('`', '')}" for workload, peer, *_ in rows]
    cells = [[cell or "nan" for cell in row[2:]] for row in rows]  # some are not measured
    low, high, avx512, targets = np.array(cells, dtype=float).T
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "hoomdx"})
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes, y = figure.subplots(), np.arange(len(rows))
    axes.barh(y + 0.19, low, 0.38, color="C0", label="AVX2")
    axes.barh(y + 0.19, high - low, 0.38, low, color="C0", alpha=0.4, label="AVX2, the better run")
    axes.barh(y - 0.19, avx512, 0.38, color="C1", label="AVX-512, older code")
    axes.plot(targets, y, "k|", markersize=18, markeredgewidth=2, label="target")
    axes.set_yticks(y, labels)
    axes.set_xlabel("speed on one core in mixed precision, over the peer's")
    axes.legend(loc="lower right")
    figure.savefig(DOCS / "performance.svg", metadata={"Date": None})


if __name__ == "__main__":
    main()
