"""Finished work is deleted only when it is replaced."""

import itertools
import json
import os
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster
from helpers import close, market, quiet_index, series, wait_until

from fcix_dask import FcixError, build_index
from fcix_dask.errors import ClusterRefusal
from fcix_dask.index.staged_workspace import StagedWorkspace
from fcix_dask.store import publish


def stopping_in_sweep(number, error, monkeypatch):
    sweeps, save = itertools.count(1), StagedWorkspace.save

    def saving(*arguments):
        save(*arguments)
        if next(sweeps) == number:
            raise error

    monkeypatch.setattr(StagedWorkspace, "save", saving)


@pytest.mark.parametrize("stop", [KeyboardInterrupt(), ClusterRefusal("The partition is drained.")])
def test_no_refusal_or_mistake_deletes_an_earlier_runs_work(here, fcix, monkeypatch, stop):
    prices = market(ragged=True)
    prices.to_csv("prices.csv")
    with monkeypatch.context() as patch, pytest.raises(type(stop)):
        stopping_in_sweep(2, stop, patch)
        build_index("prices.csv", "out")
    command = ["index", "prices.csv", "-o", "out"]
    monkeypatch.setenv("PATH", "")
    assert "sbatch is not on" in fcix(*command, "--kind", "slurm", "--workers", 1, code=2).err
    assert "not an asset" in fcix(*command, "--exclude", "TYPO", code=2).err
    assert json.loads(fcix("status", "out", "--json").out)["state"] == "failed"
    assert "resuming at sweep 2" in fcix(*command).err
    close(series("out"), quiet_index(prices)["fcix"])
    assert not Path("out/.fcix").exists()


@pytest.mark.parametrize("can_exchange", [True, False])
def test_a_drive_whose_inodes_are_all_0(here, monkeypatch, can_exchange):
    prices, stat = market(), os.stat

    def without_inodes(*arguments, **keywords):
        found = stat(*arguments, **keywords)
        return (
            os.stat_result((found.st_mode, 0, *found[2:])) if "out/" in str(arguments[0]) else found
        )

    results = build_index(prices[:50], "out")
    monkeypatch.setattr(os, "stat", without_inodes)
    if not can_exchange:
        monkeypatch.setattr(publish, "_exchange", lambda *_: False)
    results.update(prices[49:])
    close(results.fcix, quiet_index(prices)["fcix"], 1e-10)
    assert len(results.tensor) == 59
    close(build_index(prices[:30], "out", overwrite=True).fcix, quiet_index(prices[:30])["fcix"])
    assert not list(Path("out").rglob(".unpublished"))


@pytest.mark.slow
def test_a_users_paused_worker_ends_the_stage_with_its_cause(here, monkeypatch):
    monkeypatch.setattr("fcix_dask.parallel.dask_executor.PAUSED_SECONDS", 1)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.worker.memory.pause": 0.001}),
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            memory_limit="4GiB",
            silence_logs=50,
            **local,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        wait_until(lambda: cluster.workers[0].status.name == "paused")
        with pytest.raises(FcixError, match="Dask has paused 1 worker"):
            build_index(market(), "out", client=client)
