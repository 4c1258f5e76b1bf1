import numpy as np
import pytest

from skising._data.patterns import Patterns


@pytest.mark.parametrize("n_bytes", [1, 3, 32, 33, 50])
def test_rows_are_merged_and_ordered_as_by_numpy(n_bytes):
    """Strings give a meaning to zeros, spaces and the sign bit."""
    rng = np.random.default_rng(n_bytes)
    packed = np.zeros((500, n_bytes), np.uint8)
    for column in (0, n_bytes // 2, -1):
        packed[:, column] = rng.choice([0, 0x20, 0x0A, 0x7F, 0x80, 0xFF], len(packed))
    rows, weights = np.unpackbits(packed, axis=1).view(np.int8), rng.random(len(packed))
    patterns, inverse = Patterns.from_chunks([rows[:99], rows[99:]], 8 * n_bytes, weights, False)
    distinct, expected = np.unique(rows, axis=0, return_inverse=True)
    np.testing.assert_array_equal(patterns.rows(), distinct)
    np.testing.assert_array_equal(inverse, expected)
    np.testing.assert_allclose(patterns.weights, np.bincount(expected, weights))
