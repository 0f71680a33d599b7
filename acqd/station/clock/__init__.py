"""Measures the sample clock against UTC, and says how to correct it."""
