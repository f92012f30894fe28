"""The transparency log over the pulses, in the formats of c2sp.org. See docs/spec/log.md."""
