import numpy as np

from bellbeacon_engine.extractor.design import read_design


def seed_positions(sizes):
    """A row for each output bit, with the positions of the seed bits that the engine reads."""
    numbered_from_one = np.arange(1, sizes.seed_bits + 1, dtype=np.int32)
    positions = np.hstack(list(read_design(sizes, numbered_from_one))).T - 1
    assert positions.min() >= 0, "the design reads the padding after the seed"
    return positions
