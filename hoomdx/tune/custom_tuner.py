"""A script's own tuners."""

from ..custom import CustomOperation
from ..operation import Tuner


class CustomTuner(CustomOperation, Tuner):
    """Runs an Action among the tuners."""
