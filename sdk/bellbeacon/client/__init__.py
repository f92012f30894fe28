"""The client. Its logic is written once, as generators of `steps`, and `drivers` performs them."""
