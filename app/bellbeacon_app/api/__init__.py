"""The HTTP API. It reads the chain and writes the queue; it never holds the signing key."""
