"""The report of a profiled run."""

import numpy as np

from .device import Device

#: In the order of the engine's phases.
_PARTS = (
    "forces",
    "list_builds",
    "integration",
    "migration",
    "ghost_exchange",
    "ghost_update",
    "collectives",
    "other",
)


def report(
    device: Device, steps: int, seconds: list[float]
) -> dict[str, tuple[float, float, float]]:
    """Prints a table, and returns each part's least, mean and most seconds. Collective."""
    times = np.array(device.communicator._share("a profile", seconds))
    spread = {
        part: (float(t.min()), float(t.mean()), float(t.max()))
        for part, t in zip(_PARTS, times.T, strict=True)
    }
    total = times.sum() / len(times)
    lines = [
        f"{steps} steps took {total:.3f} s on {len(times)} rank{'s' * (len(times) > 1)}.",
        f"{'seconds':<16}{'least':>10}{'mean':>10}{'most':>10}{'share':>8}",
    ]
    for part, (least, mean, most) in spread.items():
        name = part.replace("_", " ")
        lines.append(f"{name:<16}{least:10.4f}{mean:10.4f}{most:10.4f}{mean / total:8.1%}")
    device.notice("\n".join(lines))
    return spread
