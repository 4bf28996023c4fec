"""Updaters written in Python."""

from ..custom import CustomOperation
from ..operation import Updater


class CustomUpdater(CustomOperation, Updater):
    """Runs a ``custom.Action`` that changes the state, before the integrator."""

    updater = CustomOperation.action
