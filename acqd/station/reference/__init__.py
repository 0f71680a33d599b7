"""The live remote reference. `link.ReferenceLink` is all that the daemon needs."""
