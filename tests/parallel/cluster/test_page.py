"""The progress page in a browser: its endings, a silent driver, a phone, and JupyterHub."""

import re
import signal
import subprocess
import sys
from pathlib import Path

import dask
import psutil
import pytest
from helpers import await_words, finish, wait_until

from fcix_dask import FcixError
from fcix_dask.parallel.cluster.scripts import BatchJobs
from fcix_dask.settings import ClusterOptions
from fcix_dask.stages.session import Session

HUB_LINK = "/user/{JUPYTERHUB_USER}/proxy/{port}/status"


def test_a_phone_sees_a_pause_and_then_the_end_of_the_whole_run(expected, launch, browser, here):
    page = browser.new_context(viewport={"width": 360, "height": 700}, is_mobile=True).new_page()
    driver = launch(
        "run",
        "prices.csv",
        "-o",
        "out",
        "--chunk-rows",
        4,
        "--only",
        "criteria",
        "--dashboard-port",
        0,
    )
    await_words(driver, "Progress: ")
    page.goto(re.search(r"Progress: (\S+)", driver.said())[1])
    page.wait_for_selector("meter", timeout=90_000)
    driver.send_signal(signal.SIGSTOP)
    page.wait_for_selector("#lost")
    text = page.inner_text("body")
    assert "Lost touch" in text and "time left" not in text and "into the run" not in text
    assert page.evaluate("[innerWidth, document.documentElement.scrollWidth]") == [360, 360]
    driver.send_signal(signal.SIGCONT)
    page.wait_for_selector("#ending", timeout=200_000)
    # The workers are given back long before, and the page outlasts them.
    assert Path("out/report.html").exists()
    finish(driver)
    assert re.fullmatch(
        rf"Finished after .*\nThe results are in {here}/out", page.inner_text("#ending")
    )
    assert page.is_hidden("#lost") and page.title() == "Finished: fcix out"


@pytest.fixture
def hub(here, monkeypatch):
    """The address of a real Jupyter server with its proxy, as JupyterHub starts one for ann."""
    for name in ("CONFIG", "DATA", "RUNTIME"):
        monkeypatch.setenv(f"JUPYTER_{name}_DIR", str(here / "jupyter"))
    settings = ["--ip=127.0.0.1", "--port=0", "--allow-root", "--ServerApp.base_url=/user/ann/"]
    words = [sys.executable, "-m", "jupyter_server", *settings, "--IdentityProvider.token=test"]
    with Path("hub.log").open("w") as log, psutil.Popen(words, stderr=log) as server:
        try:
            wait_until(lambda: "is running at" in Path("hub.log").read_text())
            yield f"http://127.0.0.1:{wait_until(server.net_connections)[0].laddr.port}"
        finally:
            server.kill()


def test_behind_jupyterhubs_proxy_the_pages_link_and_a_failure_shows(hub, browser, monkeypatch):
    monkeypatch.setenv("JUPYTERHUB_USER", "ann")
    page = browser.new_page()
    with (
        dask.config.set({"distributed.dashboard.link": HUB_LINK}),
        pytest.raises(FcixError, match="<b>No luck"),
        Session(ClusterOptions(dashboard_port=0)) as session,
    ):
        session.executor.map_values("add", abs, [-1])
        links = session._connection.links
        assert links.progress_page.startswith("/user/ann/proxy/") and links.tunnel is None
        page.goto(f"{hub}{links.dashboard}?token=test")
        page.get_by_role("link", name="Fcix").click()
        assert page.url == hub + links.progress_page
        assert page.eval_on_selector("main a", "a => a.href") == hub + links.dashboard
        session.advance("Regimes", 1, 2)
        page.wait_for_selector("text=Regimes (50%)")
        raise FcixError("<b>No luck.")
    assert re.fullmatch(r"Failed after .*\n<b>No luck\.", page.inner_text("#ending"))


@pytest.mark.slow
@pytest.mark.parametrize("own_cluster", [[], ["--memory", "4GiB"]])
def test_a_link_that_cannot_be_filled_in_stops_no_run(expected, fcix, own_cluster, monkeypatch):
    monkeypatch.delenv("JUPYTERHUB_USER", raising=False)
    with dask.config.set({"distributed.dashboard.link": HUB_LINK}):
        said = fcix("index", "prices.csv", "-o", "out", *own_cluster).err
    assert "'JUPYTERHUB_USER' is not set" in said and "Dask dashboard: http://127.0.0.1:" in said


def test_a_submitted_driver_gives_links_for_its_tunnel(here):
    batch = BatchJobs(ClusterOptions(kind="slurm", jobqueue={"python": "env #"}), "logs")
    environment = {"DASK_DISTRIBUTED__DASHBOARD__LINK": HUB_LINK, "PATH": "/usr/bin"}
    said = subprocess.check_output(["sh", "-c", batch.driver_script([], None)], env=environment)
    assert b"DASK_DISTRIBUTED__DASHBOARD__LINK={scheme}://{host}:{port}/status\n" in said
