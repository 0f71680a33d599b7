"""A station as a controlled-source receiver."""
