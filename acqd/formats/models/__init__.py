"""Model files, sections, maps, and data for other programs' inversions."""
