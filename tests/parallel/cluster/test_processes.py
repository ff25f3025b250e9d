"""The processes that `fcix analyze` starts for itself."""

import os
import shutil
import signal
import subprocess
import sys

import psutil
import pytest
import xarray as xr
from helpers import await_words, finish, listening, market, need, wait_until

from fcix_dask import open_results
from fcix_dask.parallel.cluster.processes import affordable_workers

pytestmark = pytest.mark.slow
STUDY = ["--vix", "vix.csv", "--max-lags", 1]


@pytest.fixture
def folder(here, analysed_folder):
    need(affordable_workers() > 1, "this machine has room for one worker only")
    market(130, 1, seed=1).set_axis(["VIX"], axis=1).to_csv("vix.csv")
    return shutil.copytree(analysed_folder, "out")


def test_they_give_the_numbers_of_any_other_cluster(folder, launch, fcix):
    shutil.copytree(folder, "other")
    finish(launch("analyze", folder, *STUDY, "--draws", 60))
    fcix("analyze", "other", *STUDY, "--draws", 60)
    for name in ("fcvar/rank_table", "transfer_entropy/table", "lag_study/table"):
        ours, theirs = (open_results(each).analysis[name].dataset for each in (folder, "other"))
        xr.testing.assert_allclose(ours, theirs, rtol=1e-6)


def test_ctrl_c_ends_them_all_without_a_traceback(folder, launch):
    driver = launch("analyze", folder, *STUDY, "--draws", 100_000)
    await_words(driver, "Rival measures")
    family = psutil.Process(driver.pid).children(recursive=True)
    assert listening(family) == {"127.0.0.1"}
    os.killpg(driver.pid, signal.SIGINT)
    assert "Stopped." in finish(driver, 1)

    def has_ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(has_ended, family)))


THREADS = """
import sys
from fcix_dask.parallel.cluster.processes import preload
from fcix_dask.settings import ClusterOptions
from fcix_dask.stages.session import Session

def most(_):
    import scipy.linalg, threadpoolctl
    return max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())

if __name__ == "__main__":
    import scipy.linalg
    if sys.argv[1] == "forked":
        preload(["scipy.linalg"])
    options = ClusterOptions(workers=None if sys.argv[1] == "threads" else 1)
    with Session(None if sys.argv[1] == "python" else options) as session:
        print(max(session.executor.map_values("count", most, [0, 1])))
"""


@pytest.mark.parametrize("kind", ["python", "threads", "spawned", "forked"])
def test_no_worker_starts_blas_threads(here, kind):
    (here / "threads.py").write_text(THREADS)
    env = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "threads.py", kind], env=env).strip() == b"1"
