"""Updaters change the state before a step."""

from .box_resize import BoxResize
from .custom_updater import CustomUpdater
from .particle_filter import FilterUpdater
from .remove_drift import RemoveDrift

__all__ = ["BoxResize", "CustomUpdater", "FilterUpdater", "RemoveDrift"]
