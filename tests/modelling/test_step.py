"""One step of the inversion, against the normal equations."""

import gc
import weakref

import numpy as np
import pytest

from acqd.modelling.step import Step


def test_a_step_is_the_damped_least_squares_solution():
    random = np.random.default_rng(0)
    matrix = random.normal(size=(30, 1100)).astype(np.float32)
    residuals, now = 5 * random.normal(size=30), random.normal(size=1100) / 9
    step, exact = Step(matrix, residuals, now), matrix.astype(float)
    data = residuals + exact @ now
    weight, misfit, length = step.l_curve()[20]
    best = exact.T @ np.linalg.solve(exact @ exact.T + weight * np.eye(30), data)
    assert misfit == pytest.approx(np.sqrt(np.mean((exact @ best - data) ** 2)))
    assert length == pytest.approx(best @ best)
    assert step.reaching(misfit) == pytest.approx(best)


def test_a_step_is_freed_without_waiting_for_the_garbage_collector():
    random = np.random.default_rng(0)
    step = Step(10 * random.normal(size=(20, 50)), 5 * random.normal(size=20), np.zeros(50))
    gc.disable()
    try:
        step.reaching(1.0)
        held = weakref.ref(step)
        del step
        assert held() is None
    finally:
        gc.enable()
