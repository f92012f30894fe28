"""NIST's Beacon 2.0 format: its one serialiser, its links and its certificates."""
