"""Observatories and permanent stations, through a SeedLink server."""

from drivers.seedlink.driver import SeedLink

__all__ = ["SeedLink"]
