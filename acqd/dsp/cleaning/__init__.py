"""What is done to the samples, in the time domain, before the cascade."""
