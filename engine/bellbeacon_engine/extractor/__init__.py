"""Trevisan's extractor (`extract`) and the Toeplitz hash; see docs/spec/extractors.md."""

from bellbeacon_engine.extractor.hashing import toeplitz
from bellbeacon_engine.extractor.sizes import Sizes, bit_error, extractor_sizes, toeplitz_seed_bits
from bellbeacon_engine.extractor.trevisan import extract

__all__ = ["Sizes", "bit_error", "extract", "extractor_sizes", "toeplitz", "toeplitz_seed_bits"]
