import threading
import time
from contextvars import ContextVar

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from branchwise.numerics import threads
from branchwise.numerics.exponentials import sum_of_exponentials
from branchwise.numerics.ridge import ridge


def test_the_compiled_exponential_is_numpys_to_the_last_digits():
    exponents = np.append(np.random.default_rng(0).uniform(-690, 690, 1000), np.linspace(-1, 1, 1001))[:, None]
    compiled = sum_of_exponentials(exponents, np.ones((1, 1)), np.ones(1))
    np.testing.assert_allclose(compiled, np.exp(exponents[:, 0]), rtol=1e-15)
    assert np.isnan(sum_of_exponentials(np.full((1, 1), np.nan), np.ones((1, 1)), np.ones(1))).all()


def test_a_sum_of_exponentials_has_every_term_and_factor():
    rng = np.random.default_rng(1)
    factors, loadings, amounts = rng.normal(0, 0.03, (700, 3)), rng.normal(0, 20, (55, 3)), rng.uniform(0, 1e9, 55)
    expected = np.exp(factors @ loadings.T) @ amounts
    np.testing.assert_allclose(sum_of_exponentials(factors, loadings, amounts), expected, rtol=1e-14)


def test_threads_see_their_callers_context_and_share_its_cores(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    variable = ContextVar("variable")
    variable.set("the caller's")

    def outer(_):
        return variable.get(), set(threads.map_threads(lambda _: threading.get_ident(), range(4))) - {
            threading.get_ident()
        }

    assert threads.map_threads(outer, range(2)) == [("the caller's", set())] * 2


def test_an_error_ends_the_work_beside_it(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    started, finished = threading.Event(), []

    def work(item):
        if item == 0:
            started.wait()
            raise ValueError("the first")
        started.set()
        for _ in range(2000):
            threads.stop_if_dropped()
            threading.Event().wait(0.01)
        finished.append(item)

    with pytest.raises(ValueError, match="the first"):
        threads.map_threads(work, range(2))
    assert not finished


@pytest.mark.parametrize("cores", [1, 2])
def test_work_done_meanwhile_is_finished_even_if_the_block_fails(monkeypatch, cores):
    monkeypatch.setattr(threads, "thread_count", lambda: cores)
    done = []

    def slowly():
        time.sleep(0.05)
        threads.stop_if_dropped()
        done.append(True)

    with pytest.raises(ValueError, match="the block's"), threads.meanwhile(slowly):
        raise ValueError("the block's")
    assert done
    with pytest.raises(ZeroDivisionError), threads.meanwhile(lambda: 1 / 0):
        pass


def test_ctrl_c_ends_work_done_meanwhile(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    rounds = []

    def for_a_minute():
        while len(rounds) < 6000:
            threads.stop_if_dropped()
            rounds.append(time.sleep(0.01))

    with pytest.raises(KeyboardInterrupt), threads.meanwhile(for_a_minute):
        raise KeyboardInterrupt
    assert len(rounds) < 6000


def test_blas_gets_its_threads_back(monkeypatch):
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    with threadpool_limits(2, "blas"):
        before = counts()
        with threads.one_blas_thread():
            assert counts() == {1}
        assert counts() == before


def test_a_constant_output_does_not_choose_the_ridge():
    draws = np.random.default_rng(0)
    free, shrunk = np.ones((40, 1)), draws.normal(size=(40, 12))
    values = shrunk[:, :1] + draws.normal(size=(40, 1))
    beside = ridge(free, shrunk, np.hstack([values, np.full((40, 1), 0.75)]))
    assert beside.shrunk[:, :1] == pytest.approx(ridge(free, shrunk, values).shrunk) and beside.error < 1
