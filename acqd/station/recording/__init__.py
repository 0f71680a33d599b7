"""A run from the first sample to the last file: threads, queues, schedule and states."""
