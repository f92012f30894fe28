"""Keeping the transparency log up with the chain, and gathering cosignatures for it."""
