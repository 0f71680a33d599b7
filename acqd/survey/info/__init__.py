"""What acqd understands of any input, in words, before anything is processed."""
