"""The controlled-source receiver: which windows hold the transmitter, and their impedance."""
