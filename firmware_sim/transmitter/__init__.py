"""A controlled source: its transmitter, and its fields over a layered Earth."""
