"""A magnetic observatory as the reference of stored runs."""
