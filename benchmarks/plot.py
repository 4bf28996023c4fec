"""Draws docs/performance.svg from the first table of docs/performance.md."""

import re
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parents[1] / "docs"
SPEED = r" ([\d.]+)\N{EN DASH}?([\d.]*) \|"
ROW = re.compile(rf"^\| `(\w+)` \|[^|]+\| ([^|\d]+) \|{SPEED}{SPEED}$", re.MULTILINE)


def main() -> None:
    rows = ROW.findall((DOCS / "performance.md").read_text())[::-1]
    labels = [f"{workload} / {peer.replace('`', '')}" for workload, peer, *_ in rows]
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "hoomdx"})
    figure = Figure(figsize=(7, 7), layout="constrained")
    axes, y = figure.subplots(), np.arange(len(rows))
    for k, name in enumerate(("AVX2", "AVX-512")):
        ranges = [row[2 + 2 * k : 4 + 2 * k] for row in rows]
        low, high = np.array([(low, high or low) for low, high in ranges], dtype=float).T
        axes.barh(y + 0.2 - 0.4 * k, low, 0.4, color=f"C{k}", label=name)
        axes.barh(y + 0.2 - 0.4 * k, high - low, 0.4, low, color=f"C{k}", alpha=0.4)
    axes.legend()
    axes.axvline(1, color="k", linewidth=1)
    axes.set_yticks(y, labels)
    axes.set_xlabel("speed on one core in mixed precision, over the peer's")
    figure.savefig(DOCS / "performance.svg", metadata={"Date": None})


if __name__ == "__main__":
    main()
