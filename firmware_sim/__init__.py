"""Simulated Earth, sensors and boards, speaking the boards' bytes."""
