"""Jobs that take turns."""

import threading
from collections import deque
from unittest.mock import MagicMock, Mock

import pytest

from fcix_dask.parallel.executors import Executor, ThreadExecutor
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.parallel.turns import TakingTurns, Turns


def test_two_jobs_wait_for_the_workers_at_once():
    turns, both, found = Turns(), threading.Barrier(2, timeout=30), []
    executor = TakingTurns(ThreadExecutor(), turns)

    def job():
        found.extend(executor.map_values("meet", lambda _: both.wait(), [0]))

    turns.run([job, job], deque())
    assert sorted(found) == [0, 1]


def test_fillers_run_only_while_a_job_waits():
    turns, filled = Turns(), threading.Event()
    executor = TakingTurns(ThreadExecutor(), turns)
    fillers = deque([filled.set, *[lambda: None] * 10_000])
    turns.run([lambda: executor.map_values("wait", filled.wait, [30])], fillers)
    assert filled.is_set() and fillers


@pytest.mark.parametrize("place", [0, 1])
@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_a_failure_ends_the_other_job_and_is_raised(place, error):
    turns = Turns()
    executor = TakingTurns(ThreadExecutor(), turns)

    def fail():
        raise error

    def endless():
        while True:
            executor.map_values("add", abs, [1])

    jobs, before = [endless], set(threading.enumerate())
    jobs.insert(place, fail)
    with pytest.raises(error):
        turns.run(jobs, deque())
    for thread in set(threading.enumerate()) - before:
        if thread.daemon:
            thread.join(30)
            assert not thread.is_alive()


def test_a_pass_in_parts_runs_on_the_executor_beneath():
    beneath = Mock(wraps=Executor())
    parts = TakingTurns(beneath, MagicMock()).reduce_in_parts("pass", abs, [Lazy.of(-2)], sum)
    assert list(parts) == [2] and beneath.reduce_in_parts.call_count == 1
