"""Stored rows as the API shows them."""
