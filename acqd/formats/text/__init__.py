"""Text files and tables of numbers, as people and programs really save them."""
