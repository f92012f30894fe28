"""Bounded reading from servers and folders that may be hostile."""
