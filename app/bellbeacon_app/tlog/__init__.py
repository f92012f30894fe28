"""Maintains the transparency log of the chain, and collects cosignatures for it."""
