"""Real-time magnetotelluric acquisition."""

__version__ = "1.0.0"
