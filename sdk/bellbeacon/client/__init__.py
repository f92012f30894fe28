"""The client. Its logic is written once, as generators of `io_steps`, which `clients` runs."""
