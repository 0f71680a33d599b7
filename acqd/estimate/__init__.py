"""From coefficients to a sounding. No I/O and no clock."""
