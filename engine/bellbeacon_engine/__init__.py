"""The mathematics of the protocol: arrays in, values out; no I/O, clock or database."""
