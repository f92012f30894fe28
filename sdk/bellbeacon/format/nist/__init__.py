"""NIST's Beacon 2.0 format: pulses, their links and their certificates."""
