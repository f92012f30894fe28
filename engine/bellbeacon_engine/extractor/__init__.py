"""Trevisan's extractor as Mauerer, Portmann and Scholz built it (TMPS); see docs/extractor.md."""

from bellbeacon_engine.extractor.sizes import Sizes, bit_error, extractor_sizes
from bellbeacon_engine.extractor.trevisan import extract

__all__ = ["Sizes", "bit_error", "extract", "extractor_sizes"]
