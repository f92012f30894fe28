"""Simulated Bell tests."""
