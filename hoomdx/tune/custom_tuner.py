"""Tuners written in Python."""

from ..custom import CustomOperation
from ..operation import Tuner


class CustomTuner(CustomOperation, Tuner):
    """Runs a ``custom.Action`` that adjusts parameters, first in a step."""

    tuner = CustomOperation.action
