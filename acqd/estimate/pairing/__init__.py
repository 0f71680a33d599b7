"""Joining a station's windows to those of its reference."""
