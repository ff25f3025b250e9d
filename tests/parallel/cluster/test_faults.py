"""What goes wrong on any machine, done to real processes."""

import json
import os
import signal
import subprocess
from pathlib import Path

import psutil
import pytest
import xarray as xr
from helpers import (
    US_PANEL,
    await_words,
    close,
    finish,
    listening,
    market,
    need,
    quiet_index,
    series,
    snapshot,
    wait_until,
)

from fcix_dask import InputError, open_results, open_tensor
from fcix_dask.store import lock

SLOW = ["index", "prices.csv", "-o", "out", "--chunk-rows", 1]


def kill(process):
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def staged_chunks():
    return list(Path("out").glob(".fcix/work-*/tensor.zarr/returns/[0-9]*"))


def test_a_killed_worker_is_replaced(expected, launch):
    driver = launch(*SLOW, "--workers", 2)
    await_words(driver, "Fit, sweep 1")
    family = psutil.Process(driver.pid).children(recursive=True)
    assert listening([psutil.Process(driver.pid), *family]) == {"127.0.0.1"}
    workers = [each for each in family if each.net_connections()]
    assert len(workers) == 2
    for worker in workers:
        worker.kill()
    finish(driver)
    close(series("out"), expected)


def test_killed_while_writing_it_resumes_from_the_chunks(expected, launch, fcix):
    driver = launch(*SLOW)
    wait_until(lambda: len(staged_chunks()) > 20)
    kill(driver)
    written = {each.name: each.stat().st_mtime_ns for each in staged_chunks()}
    assert len(written) < 399 and [each.name for each in Path("out").iterdir()] == [".fcix"]
    with pytest.raises(InputError, match="run the same command again"):
        open_tensor("out")
    assert json.loads(fcix("status", "out", "--json").out)["state"] == "killed"
    torn = staged_chunks()[0]
    torn.write_bytes(torn.read_bytes()[:-3])
    del written[torn.name]
    assert f"Resuming: {len(written)} of 399 chunks" in fcix(*SLOW).err
    for name, time in written.items():
        assert Path("out/tensor.zarr/returns", name).stat().st_mtime_ns == time
    close(series("out"), expected)


def test_killed_mid_fit_it_resumes_only_the_same_work(expected, launch, fcix):
    driver = launch(*SLOW)
    await_words(driver, "Fit, sweep 3")
    kill(driver)
    for copy in ("settings", "input"):
        subprocess.run(["cp", "-r", "out", copy], check=True)
    said = fcix(*SLOW).err
    assert "returns were already written" in said and "Fit, sweep 1:" not in said
    close(series("out"), expected)
    assert not Path("out/.fcix").exists()

    assert (
        "other input or settings" in fcix("index", "prices.csv", "-o", "settings", "--lag", 2).err
    )
    close(series("settings"), quiet_index(market(400, 12, ragged=True), lag=2)["fcix"])
    other = market(30, 12, seed=1)
    other.to_csv("prices.csv")
    assert "other input or settings" in fcix(*SLOW, "-o", "input").err
    close(series("input"), quiet_index(other)["fcix"])


def test_a_killed_update_leaves_the_old_results(expected, launch, fcix):
    fcix(*SLOW, "--end", "2020-01-20")
    before, command = snapshot("out"), ["update", "out", "prices.csv"]
    driver = launch(*command)
    wait_until(lambda: any(Path("out/.fcix").rglob("fit.npz")))
    kill(driver)
    assert snapshot("out") == before
    assert "resuming at sweep" in fcix(*command).err
    close(series("out"), expected, 1e-10)


def test_a_second_writer_is_refused(expected, launch, fcix):
    driver = launch(*SLOW)
    await_words(driver, "Fit, sweep 1")
    driver.send_signal(signal.SIGSTOP)
    assert f"by another fcix (process {driver.pid}" in fcix(*SLOW, "--overwrite", code=2).err
    driver.send_signal(signal.SIGCONT)
    finish(driver)
    close(series("out"), expected)


@pytest.mark.slow
def test_the_lock_of_another_machine_holds_while_it_beats(expected, fcix, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 2)
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.05)
    other = lock.Lock(os.path.abspath("out/.fcix"), "out")
    monkeypatch.setattr(lock, "_machine", lambda: "here")
    assert "by another fcix" in fcix("index", "prices.csv", "-o", "out", code=2).err
    other._stop.set()
    other._heart.join()
    fcix("index", "prices.csv", "-o", "out")
    close(series("out"), expected)


@pytest.mark.slow
@pytest.mark.parametrize("chunk", ["tensor.zarr/returns/1.0", "index.zarr/fcix/0"])
@pytest.mark.parametrize("harm", ["deleted", "flipped", "cut", "emptied"])
def test_a_damaged_chunk_is_an_error(expected, fcix, chunk, harm):
    command = ["index", "prices.csv", "-o", "out", "--chunk-rows", 200]
    fcix(*command)
    file = Path("out", chunk)
    data = file.read_bytes()
    flipped = data[:99] + bytes([data[99] ^ 1]) + data[100:]
    file.write_bytes({"flipped": flipped, "cut": data[:-50]}.get(harm, b""))
    if harm == "deleted":
        file.unlink()
    words = f"{chunk} is {'missing' if harm == 'deleted' else 'corrupt'}"
    for reader in (
        command,
        ["status", "out"],
        ["analyze", "out"],
        ["explain", "out", "2021-03-01"],
    ):
        assert words in fcix(*reader, code=2).err
    with pytest.raises(InputError, match=words):
        open_tensor("out").compute() if "tensor" in chunk else open_results("out").fcix
    fcix(*command, "--overwrite")
    assert json.loads(fcix("status", "out", "--json").out)["state"] == "complete"


@pytest.mark.slow
def test_a_full_disk_leaves_earlier_results_whole(expected, fcix):
    Path("disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=1280k", "tmpfs", "disk"]
    need(subprocess.run(mount).returncode == 0, "mounting a small disk needs root")
    try:
        command = ["index", "prices.csv", "-o", "disk/out", "--overwrite"]
        fcix(*command)
        before, disk = snapshot("disk/out"), os.statvfs("disk")
        for spare_blocks in (0, 3, 12, 25, 50):
            Path("disk/filler").write_bytes(bytes((disk.f_bavail - spare_blocks) * disk.f_bsize))
            assert "No space left on device" in fcix(*command, "--lag", 2, code=1).err
            assert snapshot("disk/out") == before
            # With no block to spare there is no lock, and so no run to tell of.
            cause = open_results("disk/out").status()["cause"]
            assert not spare_blocks or cause.startswith("A disk was full. Free some space")
            subprocess.run(["rm", "-rf", "disk/out/.fcix"], check=True)
        Path("disk/filler").unlink()
        fcix(*command, "--lag", 2)
        assert xr.open_zarr("disk/out/index.zarr").attrs["settings"]["lag"] == 2
    finally:
        subprocess.run(["umount", "--lazy", "disk"], check=True)


def test_the_dashboard_shows_our_tasks(expected, launch, fcix, browser):
    page = browser.new_page()
    driver = launch(*SLOW, "--point-in-time", "--performance-report", "kept/dask.html")
    await_words(driver, "Write returns")
    found = wait_until(
        lambda: (now := json.loads(fcix("status", "out", "--json").out))["stage"] and now, step=0.3
    )
    assert found["state"] == "running" and found["tunnel"].startswith("ssh -N -L ")
    page.goto(found["dashboard"])
    page.wait_for_function(
        """() => [...window.Bokeh?.documents[0]?.all_models ?? []].some(
            model => model.data?.name?.some?.(name => /^(fit|point-in-time)-sweep$/.test(name)))"""
    )
    page.close()
    assert driver.wait(200) == 0
    assert "fit-sweep" in Path("kept/dask.html").read_text()


@pytest.mark.xdist_group("us")
def test_a_small_worker_does_not_hang(us_results, launch):
    small = ["--workers", 1, "--cores", 1, "--memory", "500MiB"]
    finish(launch("index", US_PANEL, "--end", "2019-12-31", "-o", "out", *small))
    close(series("out"), series(us_results))
