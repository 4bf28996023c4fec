"""Updaters change the state."""

from .custom_updater import CustomUpdater

__all__ = ["CustomUpdater"]
