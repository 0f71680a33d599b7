"""What a driver implements and uses."""
