"""Work on stored data: replaying files, reprocessing runs and exporting them."""
