"""Small sets represented as integers, with one bit for each member."""

import numpy as np

LOWEST = np.array([(bits & -bits).bit_length() - 1 for bits in range(2**9)], np.int64)
"""The smallest member of each set. A loop that skips to it avoids an unpredictable branch."""
