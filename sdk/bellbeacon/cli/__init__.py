"""The `bellbeacon` command, and those of its subcommands that a client can run alone."""
