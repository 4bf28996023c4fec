"""The report of a profiled run."""

import numpy as np

from ..device import Device


def report(
    device: Device, steps: int, seconds: dict[str, float]
) -> dict[str, tuple[float, float, float]]:
    """Prints a table, and returns each part's least, mean and most seconds. Collective."""
    ranks, mine = device.communicator._ranks, np.array([*seconds.values()])
    lows, sums, highs = (
        ranks.combine("a profile", mine, f) for f in (np.minimum, np.add, np.maximum)
    )
    count = ranks.num_ranks
    means = np.clip(sums / count, lows, highs)  # against rounding
    spread = {
        part: (float(lows[k]), float(means[k]), float(highs[k])) for k, part in enumerate(seconds)
    }
    total = means.sum()
    lines = [
        f"{steps} steps took {total:.3f} s on {count} rank{'s' * (count > 1)}.",
        f"{'seconds':<16}{'least':>10}{'mean':>10}{'most':>10}{'share':>8}",
    ]
    for part, (least, mean, most) in spread.items():
        name = part.replace("_", " ")
        lines.append(f"{name:<16}{least:10.4f}{mean:10.4f}{most:10.4f}{mean / total:8.1%}")
    device.notice("\n".join(lines))
    return spread
