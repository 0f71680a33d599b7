"""Emulators of other makers' devices.

They follow the makers' descriptions and share no code with the drivers, whose mistakes would
otherwise cancel.
"""
