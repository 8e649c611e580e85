"""Arrays are summed and rounded to the same bits as single numbers."""

from itertools import accumulate
from math import fsum, nextafter
from random import Random

import numpy as np
import pytest

from indexcalc.arrays import all_fixed, all_rounded, exact_sums
from indexcalc.rounding import fixed, rounded


@pytest.mark.parametrize("spread", [0, 3, 20, 30, 36, 42, 48, 54, 200])
def test_sums_are_those_of_fsum(spread):
    random = Random(spread)
    for _ in range(150):
        scale, longest = 10.0 ** random.randint(-12, 12), random.choice([1, 3, 8, 300])
        runs = [
            [
                scale
                * random.choice([0, 1, 1.5, random.random(), 1 + random.random()])
                / 2 ** random.randint(0, spread)
                for _ in range(random.randint(1, longest))
            ]
            for _ in range(random.randint(1, 6))
        ]
        starts = np.array([0, *accumulate(map(len, runs[:-1]))])
        assert exact_sums(np.concatenate(runs), starts).tolist() == list(map(fsum, runs))


def test_a_tiny_term_decides_a_tie():
    terms = [1.0, 2.0**-53, 2.0**-110]
    assert exact_sums(np.array(terms), np.array([0])).tolist() == [fsum(terms)] == [nextafter(1, 2)]


@pytest.mark.parametrize("decimals", [0, 1, 2, 4, 6, 10])
def test_rounding_is_half_up_on_the_decimal_value(decimals):
    random = Random(decimals)
    ties = [float(f"{random.randrange(10 ** random.randint(1, 14))}5e-{decimals + 1}") for _ in range(500)]
    near = [nextafter(tie, side) for tie in ties for side in (0, 1e99)]
    values = [0.0, 1e22, 1e305, *ties, *near, *(random.random() * 10 ** random.randint(-12, 18) for _ in range(1000))]
    assert all_rounded(np.array(values), decimals).tolist() == [rounded(value, decimals) for value in values]
    assert all_fixed(np.array(values), decimals) == [fixed(value, decimals) for value in values]
