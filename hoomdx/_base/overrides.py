"""What the command line imposes on a script."""

import dataclasses


@dataclasses.dataclass
class _Overrides:
    mode: str = ""
    precision: str = ""
    grid: tuple[int | None, ...] = (None, None, None)
    linear: bool = False
    ranks_per_partition: int | None = None
    profile: bool = False


overrides = _Overrides()
