"""Forward models and inversion. Downstream only: nothing here runs while a station records."""
