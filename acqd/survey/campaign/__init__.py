"""A whole survey at once: from a folder of recordings to a sounding for each site."""
