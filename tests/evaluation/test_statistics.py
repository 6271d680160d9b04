"""Intervals for means that are skewed, against distributions whose means are known."""

import numpy as np
import pytest
from scipy import stats

from branchwise.evaluation.statistics import heavy_tailed_interval, interval, skewed_interval


def coverage(method, samples, mean):
    return np.mean([(found := method(sample)).low <= mean <= found.high for sample in samples])


def test_a_symmetric_sample_has_students_interval():
    half = np.random.default_rng(0).normal(size=100)
    values = 5 + np.append(half, -half)
    found = skewed_interval(values)
    assert (found.low, found.high) == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


@pytest.mark.parametrize("sign", [1, -1])
def test_a_skewed_mean_is_covered_on_either_side(sign):
    samples = sign * np.random.default_rng(1).gamma(0.05, size=(1000, 200))  # a skewness of 9
    assert coverage(interval, samples, sign * 0.05) < 0.93
    assert 0.93 <= coverage(skewed_interval, samples, sign * 0.05) <= 0.98


def test_a_mean_that_a_few_paths_carry_is_covered():
    samples, mean = np.random.default_rng(2).lognormal(0, 1.8, size=(1000, 500)), np.exp(1.8**2 / 2)
    assert coverage(interval, samples, mean) < 0.93
    assert coverage(heavy_tailed_interval, samples, mean) >= 0.93


@pytest.mark.parametrize("method", [skewed_interval, heavy_tailed_interval])
def test_equal_values_have_no_width(method):
    assert list(vars(method(np.full(64, 2.5e9))).values()) == [2.5e9] * 3
