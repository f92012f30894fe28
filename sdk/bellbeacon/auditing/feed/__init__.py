"""Verifies NIST-format feeds: a bellbeacon's against its chain, and others by format alone."""
