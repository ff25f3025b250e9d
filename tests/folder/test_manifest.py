"""The typed records, against the JSON that earlier releases stored."""

import gzip
import json
import zipfile
from dataclasses import replace
from types import SimpleNamespace

from helpers import ROOT

from fcix_dask.folder.history import UndoRecord
from fcix_dask.folder.manifest import AnalysisManifest, Manifest
from fcix_dask.index.sources import StoreReference

FIRST, SECOND = (
    zipfile.Path(ROOT / f"tests/release/{name}.zip", "out/")
    for name in ("format-1", "groups-and-update")
)


def stored(folder, name):
    return SimpleNamespace(attrs=json.loads((folder / f"{name}.zarr/.zattrs").read_text()))


def as_json(attrs):
    return SimpleNamespace(attrs=json.loads(json.dumps(attrs)))


def in_format_2(attrs, **rules):
    settings = {"settings": attrs["settings"] | rules} if rules else {}
    return attrs | settings | {"fcix_format_version": 2}


def test_the_second_releases_attributes_are_written_back_with_the_rules_that_it_had():
    index, tensor = (
        in_format_2(stored(SECOND, name).attrs, errors="keep", hours="all", rebalance="0.2.0")
        for name in ("index", "tensor")
    )
    manifest = Manifest.of(stored(SECOND, "index"))
    assert json.dumps(manifest.attrs()) == json.dumps(index)
    of_this_release = {"fcix_dask_version": manifest.version}
    assert manifest.provenance.attrs("tensor") | of_this_release == tensor
    analysis = stored(SECOND, "analysis")
    others = of_this_release | {"sections": analysis.attrs["sections"]}
    assert AnalysisManifest.of(analysis).attrs() | others == in_format_2(analysis.attrs)


def test_the_fields_are_typed():
    manifest = Manifest.of(stored(SECOND, "index"))
    assert manifest.fit.sweeps == 6 and manifest.tables.groups[3].group == "b"
    assert manifest.provenance.updates[0].first_added == "2020-06-10"
    assert manifest.provenance.options.holidays == "drop"


def test_the_first_release_keeps_its_rules_and_loses_no_attribute():
    index = stored(FIRST, "index")
    manifest = Manifest.of(index)
    options = manifest.provenance.options
    assert (options.holidays, options.overnight, options.layout) == ("keep", "keep", "dense")
    assert not (manifest.provenance.updates or manifest.csv_digests or manifest.tables.groups)
    rules = dict.fromkeys(["holidays", "overnight", "errors"], "keep") | {
        "hours": "all",
        "rebalance": "0.2.0",
    }
    assert in_format_2(index.attrs, **rules).items() <= manifest.attrs().items()


def test_an_input_store_takes_the_place_of_the_base_date():
    manifest, store = (
        Manifest.of(stored(SECOND, "index")),
        StoreReference("in.zarr", "gross", ["2020-01-20"], ["0a1b2c3d", "4e5f6a7b"], 10),
    )
    manifest = replace(
        manifest, provenance=replace(manifest.provenance, base_date=None, input_store=store)
    )
    attrs = manifest.attrs()
    assert (attrs["input_store"], attrs["input_kind"], attrs["holidays"]) == store[:3]
    assert "base_date" not in attrs and Manifest.of(as_json(attrs)) == manifest


def test_an_undo_record_is_written_back_as_it_was():
    (file,) = (SECOND / "history.fcix").iterdir()
    record = UndoRecord.from_bytes(file.read_bytes())
    assert gzip.decompress(record.to_bytes()) == gzip.decompress(file.read_bytes())
    assert record.last_prices["A04"].date == "2020-05-14" and len(record.dates_added) == 5


def test_an_undo_record_restores_settings_and_tables_even_to_none():
    (file,) = (SECOND / "history.fcix").iterdir()
    later = Manifest.of(stored(SECOND, "index"))
    changes = {"settings": later.provenance.settings | {"lag": 2}, "tables": {"groups": None}}
    record = UndoRecord.from_bytes(
        replace(UndoRecord.from_bytes(file.read_bytes()), **changes).to_bytes()
    )
    earlier = record.earlier_provenance(later.provenance)
    assert (earlier.options.lag, earlier.updates, earlier.fingerprint) == (
        2,
        [],
        record.fingerprint,
    )
    assert record.earlier_tables(later.tables).groups is None
