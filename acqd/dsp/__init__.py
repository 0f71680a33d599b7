"""From samples to calibrated Fourier coefficients. No I/O and no clock."""
