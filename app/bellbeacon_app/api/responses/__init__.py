"""Builds response bodies from database rows."""
