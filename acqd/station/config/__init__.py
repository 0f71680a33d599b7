"""The station file: its tables, its presets, and reading it."""
