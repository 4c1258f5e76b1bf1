import numpy as np

from skising._data.patterns import Patterns, all_patterns
from skising._distributions.ising.runaway import _Range


def test_the_check_is_skipped_just_when_no_pattern_could_be_far():
    every, outcomes = all_patterns(10).rows(), set()
    for seed in range(60):
        rng = np.random.default_rng(seed)
        rates = rng.beta(*rng.uniform(0.3, 4, 2), 10)
        data = Patterns.from_rows((rng.random((30, 10)) < rates).astype(np.int8))
        usual = _Range.of(data)
        assert usual.holds_every_pattern == (not usual.excludes(every).any())
        outcomes.add(usual.holds_every_pattern)
    assert outcomes == {True, False}
