"""The project's own boards."""

from drivers.mt_boards.driver import MtBoards

__all__ = ["MtBoards"]
