import threading

import pytest

from fuzzyrules.kernels.threads import THREAD_FROM_STEPS, in_threads, meanwhile, over_ranges


@pytest.fixture(autouse=True, params=["1", "3"])
def threads(request, monkeypatch):
    monkeypatch.setenv("FUZZYRULES_THREADS", request.param)


def test_nested_work_keeps_its_order():
    def row(at):
        pieces = over_ranges(lambda a, b: range(at + a, at + b), 50, THREAD_FROM_STEPS)
        return [number for piece in pieces for number in piece]

    expected = [list(range(at, at + 50)) for at in range(20)]
    assert in_threads(row, range(20), THREAD_FROM_STEPS) == expected


def test_the_error_is_that_of_the_first_job_to_have_one():
    later_failed = threading.Event()

    def job(at):
        if at == 1:
            later_failed.wait(0.2)
        elif at > 1:
            later_failed.set()
        if at:
            raise ValueError(at)

    with pytest.raises(ValueError, match=r"^1$"):
        in_threads(job, range(9), THREAD_FROM_STEPS)


def test_an_error_beside_a_block_is_raised():
    with pytest.raises(ZeroDivisionError), meanwhile(lambda: 1 / 0, THREAD_FROM_STEPS):
        pass
