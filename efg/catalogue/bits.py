"""Small sets represented as integers, with one bit for each member."""

import numpy as np

LOWEST = np.array([(bits & -bits).bit_length() - 1 for bits in range(2**9)], np.int64)
"""The index of the lowest set bit of each 9-bit mask, for looping over members without branches."""
