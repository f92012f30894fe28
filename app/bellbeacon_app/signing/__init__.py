"""All that signs: the key file, the fork guard, and appending to the chain."""
