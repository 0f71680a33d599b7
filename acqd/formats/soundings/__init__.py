"""Soundings in other programs' formats."""
