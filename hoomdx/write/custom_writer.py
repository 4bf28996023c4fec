"""A script's own writers."""

from ..custom import CustomOperation
from ..operation import Writer


class CustomWriter(CustomOperation, Writer):
    """Runs an Action among the writers."""
