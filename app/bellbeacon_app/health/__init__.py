"""Whether the beacon can serve requests, which source would serve one, and how long it takes."""
