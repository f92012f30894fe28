"""The optional feed in NIST's Beacon 2.0 format: a second chain, supplied by delayed rounds."""
