"""The controlled source, from locking on to the transmitter to a layered model."""
