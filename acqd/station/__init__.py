"""The daemon: a thin shell around the instrument, the engine, the store and the bus."""
