"""A script's own updaters."""

from ..custom import CustomOperation
from ..operation import Updater


class CustomUpdater(CustomOperation, Updater):
    """Runs an Action among the updaters."""
