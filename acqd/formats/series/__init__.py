"""Time series in other programs' files, read in bounded memory and joined by time."""
