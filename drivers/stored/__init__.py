"""What sources that store their samples share: alignment and resumption by time, and scales."""
