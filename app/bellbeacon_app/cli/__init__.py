"""The `bellbeacon` command."""
