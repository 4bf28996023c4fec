"""Operations written in Python."""

from .custom_action import Action
from .custom_operation import CustomOperation

__all__ = ["Action", "CustomOperation"]
