"""Nothing of a user's is replaced or deleted, and nothing of ours is left half written."""

import itertools
import os
import shutil
from contextlib import suppress
from pathlib import Path

import pytest
from helpers import market, snapshot

from fcix_dask import InputError, build_index
from fcix_dask.report import figures
from fcix_dask.store import publish

PRICES = market(80, 20)


@pytest.fixture
def results(here, monkeypatch):
    """A folder whose reports and exports draw one figure, as they take long."""
    for place in ("report.figures", "report.export.package"):
        monkeypatch.setattr(f"fcix_dask.{place}.all_pictures", lambda _: [figures.ASSETS_PICTURE])
    return build_index(PRICES[:70], "out")


def test_figures_replace_only_earlier_figures(results):
    Path("paper").mkdir()
    Path("paper/assets.pdf").write_text("mine")
    with pytest.raises(InputError, match=r"paper/assets\.pdf exists.* No figure was saved"):
        results.report(figures="paper")
    assert os.listdir("paper") == ["assets.pdf"] and Path("paper/assets.pdf").read_text() == "mine"
    Path("paper/assets.pdf").unlink()
    results.report(figures="paper")
    first = snapshot("paper")
    results.update(PRICES[69:])
    results.report(figures="paper")
    assert first.keys() == snapshot("paper").keys() and first != snapshot("paper")


def test_a_performance_report_replaces_only_an_earlier_one(results, fcix):
    PRICES.to_csv("p.csv")
    said = fcix("index", "p.csv", "-o", "new", "--performance-report", "p.csv", code=2).err
    assert "p.csv exists" in said and not Path("new").exists()
    for folder in ("one", "two"):
        fcix("index", "p.csv", "-o", folder, "--performance-report", "dask.html")


def test_a_new_index_deletes_only_our_records(results):
    results.update(PRICES[69:])
    Path("out/history.fcix/notes.json.gz").write_text("mine")
    build_index(PRICES, "out", overwrite=True)
    assert os.listdir("out/history.fcix") == ["notes.json.gz"]


def test_an_export_that_is_killed_at_any_move_is_made_by_its_rerun(results, monkeypatch):
    results.export("old", format="latex")
    old, replace = snapshot("old"), os.replace
    results.update(PRICES[69:])
    new = snapshot(results.export("new"))

    def dying(source, target):
        if "lock" not in target and next(moves) == fatal:
            raise SystemExit
        replace(source, target)

    for fatal in itertools.count():
        moves, folder = itertools.count(), shutil.copytree("old", f"{fatal}")
        with monkeypatch.context() as patch, suppress(SystemExit):
            patch.setattr(os, "replace", dying)
            results.export(folder)
            break
        assert snapshot(folder) == old or Path(folder, ".fcix/publishing.json").exists()
        assert snapshot(results.export(folder)) == new and not Path(folder, ".fcix").exists()
    assert fatal > 2 * len(new)


def test_a_rerun_removes_what_a_killed_writer_left(results, monkeypatch):
    results.analyze(only="averages")
    results.report()
    replace = os.replace

    def dying(source, target):
        if next(moves) == fatal:
            patch.setattr(os, "remove", lambda _: None)  # A killed process tidies nothing.
            raise SystemExit
        replace(source, target)

    for work, step in (
        (lambda: build_index(PRICES, "out", overwrite=True), 9),
        (lambda: results.today(html="note.html"), 1),
    ):
        for fatal in itertools.count(0, step):  # noqa: B007
            moves = itertools.count()
            with monkeypatch.context() as patch, suppress(SystemExit):
                patch.setattr(os, "replace", dying)
                work()
                break
            work()
            assert not list(Path().rglob("*.partial"))


def test_the_disk_has_all_that_the_journal_relies_on_in_order(results, monkeypatch):
    synced, checked = set(), []
    fsync, replace, delete = os.fsync, os.replace, publish.Journal.delete

    def identity(path):
        return os.stat(path).st_ino

    def syncing(descriptor):
        synced.add(identity(descriptor))
        fsync(descriptor)

    def moving(source, target):
        if target.endswith("publishing.json"):
            staged = [source, *Path("out/.fcix").glob("work-*/**/*")]
            assert len(staged) > 50 and synced.issuperset(map(identity, staged))
            checked.append("journal")
        elif "work-" in source and "work-" not in target:
            assert identity("out/.fcix") in synced
        replace(source, target)
        if "lock" not in target:
            synced.discard(identity(os.path.dirname(target)))

    def deleting(journal):
        folders = [each for each in Path("out").glob("**/") if ".fcix" not in each.parts]
        assert synced.issuperset(map(identity, folders))
        checked.append("moves")
        delete(journal)

    monkeypatch.setattr(os, "fsync", syncing)
    monkeypatch.setattr(os, "replace", moving)
    monkeypatch.setattr(publish.Journal, "delete", deleting)
    results.update(PRICES[69:])
    assert checked == ["journal", "moves"]
