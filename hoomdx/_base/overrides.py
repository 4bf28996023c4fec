"""The options of ``python -m hoomdx``, which take the place of a script's own choices."""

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
