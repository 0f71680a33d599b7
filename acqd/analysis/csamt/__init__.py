"""Controlled-source soundings: source fields, the near-field correction and layered models."""
