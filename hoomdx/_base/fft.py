"""The lengths for which FFTW and cuFFT are fast."""

import itertools


def fast_length(least: int) -> int:
    """The first length from `least` on with no prime factor above 7."""
    # 210 is 2 * 3 * 5 * 7, so its powers are multiples of just those lengths.
    return next(n for n in itertools.count(least) if 210**20 % n == 0)
