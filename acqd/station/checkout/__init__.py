"""What an operator needs before a run: gains, a self test and a calibration."""
