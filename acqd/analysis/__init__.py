"""What a sounding means: dimensionality, strike, depth and models."""
