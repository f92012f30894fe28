"""From the time tags of two stations to trials."""
