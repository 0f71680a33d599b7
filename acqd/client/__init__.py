"""Programs at the other end of the broker that a person starts: `ctl`, `watch` and playback."""
