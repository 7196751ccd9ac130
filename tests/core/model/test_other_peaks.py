"""The search for other peaks stops early only where it has nothing left to find."""

import numpy as np

from selection_lab.core.model.maximum_likelihood import climb, other_peaks, profile


def valley(depth):
    """Along the ridge y = t, a peak at t = 0 and a higher one near 4, with this `depth` between."""

    def objective(x):
        y, t = x
        value = -((y - t) ** 2) - depth * np.sin(np.pi * t / 4) ** 2 + 0.1 * t
        slope = 0.1 - depth * np.pi / 4 * np.sin(np.pi * t / 2)
        bend = -depth * np.pi**2 / 8 * np.cos(np.pi * t / 2)
        gradient = np.array([-2 * (y - t), 2 * (y - t) + slope])
        return value, gradient, np.array([[-2.0, 2.0], [2.0, bend - 2]])

    return objective


def test_a_profile_ends_only_where_it_is_far_below_and_still_falling():
    objective = valley(500)
    peak = climb(objective, np.array([0.2, 0.2]), [1])
    short, whole = (profile(objective, peak, 1, hopeless=depth) for depth in (100, 600))
    # At t = -2 the slope of 0.1 still leads down and outwards. At t = 2 it leads up.
    assert [short[0].x[1], short[-1].x[1]] == [-2, 4.5]
    assert [whole[0].x[1], whole[-1].x[1]] == [-4.5, 4.5]
    assert max(x.value for x in other_peaks(objective, peak, {1: short})) > peak.value
