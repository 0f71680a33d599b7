"""Simulated Earth, sensors and boards, speaking the boards' bytes."""

from firmware_sim.simulator import Simulator

__all__ = ["Simulator"]
