"""NIST's Beacon 2.0 format: its one serialiser, and the checks of our feed and of NIST's own."""
