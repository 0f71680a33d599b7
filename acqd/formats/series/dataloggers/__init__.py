"""The files that makers' loggers write themselves, with one module for each family."""
