"""A folder that a logger, or a program that copies from one, is still filling."""

from drivers.follow.driver import Follow

__all__ = ["Follow"]
