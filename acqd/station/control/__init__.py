"""The station's side of the commands, and what it says about itself."""
