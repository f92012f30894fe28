"""The checks of a NIST-format feed: a bellbeacon's against its chain, or any by its format."""
