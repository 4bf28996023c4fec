"""Writers written in Python."""

from ..custom import CustomOperation
from ..operation import Writer


class CustomWriter(CustomOperation, Writer):
    """Runs a ``custom.Action`` that reads the state, after the integrator."""

    writer = CustomOperation.action
