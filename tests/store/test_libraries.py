"""What we need of s3fs, botocore, fsspec and Zarr, so that a change in one is named."""

import inspect
import json
import re
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import botocore
import fsspec
import pytest
import s3fs
import zarr
from aiobotocore.session import AioSession
from helpers import ROOT

from fcix_dask import InputError
from fcix_dask.store import files
from fcix_dask.store.datasets import chunk_key
from fcix_dask.store.s3 import S3

# Each with the first argument that we pass by position.
S3FS_NAMES = {
    "_call_s3": "method",
    "_lsdir": "path",
    "_cat_file": "path",
    "_isfile": "path",
    "_info": "path",
}


@pytest.mark.parametrize(("name", "first"), S3FS_NAMES.items())
def test_s3fs_has_its_private_name(name, first):
    method = getattr(s3fs.S3FileSystem, name, None)
    fault = f"s3fs {s3fs.__version__} has changed S3FileSystem.{name}. Mend store/s3.py."
    assert inspect.iscoroutinefunction(method), fault
    assert list(inspect.signature(method).parameters)[1] == first, fault


def test_every_private_name_of_s3fs_is_listed():
    assert set(re.findall(r"(?:def |\.)(_[a-z]\w+)\(", inspect.getsource(S3))) == set(S3FS_NAMES)


@pytest.mark.parametrize(("zarr_format", "key"), [(2, "1.0"), (3, "c/1/0")])
def test_zarr_has_its_private_name(zarr_format, key):
    array = zarr.create_array({}, shape=(2, 2), dtype="f8", zarr_format=zarr_format)
    group = zarr.create_group({}, zarr_format=zarr_format)
    fault = f"zarr {zarr.__version__} has no consolidated_metadata. Mend inputs/stores/opening.py."
    assert hasattr(group.metadata, "consolidated_metadata"), fault
    for name in ("encode_chunk_key", "zarr_format"):
        fault = f"zarr {zarr.__version__} has no metadata.{name}. Mend store/datasets.py."
        assert hasattr(array.metadata, name), fault
    assert chunk_key(array, (1, 0)) == key


def test_private_names_stay_in_their_places():
    private = r"zarr\.core|encode_chunk_key|_strip_protocol|_call_s3|_lsdir|\b_cat_file"
    sources = (ROOT / "fcix_dask").rglob("*.py")
    users = {each.name for each in sources if re.search(private, each.read_text("utf-8"))}
    assert users == {"s3.py", "datasets.py"}


def test_a_botocore_without_conditional_writes_is_refused(monkeypatch):
    model = botocore.session.get_session().get_service_model("s3")
    assert "IfMatch" in model.operation_model("PutObject").input_shape.members
    monkeypatch.setattr(botocore, "__version__", "1.35.68")
    monkeypatch.delitem(sys.modules, "fcix_dask.store.s3")
    with pytest.raises(InputError, match=r"1.35.68 has no conditional writes.*--upgrade"):
        files.locate("s3://bucket/out")


@pytest.mark.parametrize("protocol", ["gs", "gcs", "az", "abfs", "abfss"])
def test_no_object_store_keeps_its_listings(monkeypatch, protocol):
    known = sys.modules["fsspec.registry"]._registry
    monkeypatch.setitem(known, protocol, type("StandIn", (fsspec.AbstractFileSystem,), {}))
    fs, _ = files.locate(f"{protocol}://bucket/out")
    fs.dircache["bucket"] = []
    assert "bucket" not in fs.dircache


class SlowRole(BaseHTTPRequestHandler):
    """An instance's metadata service, whose first answer with the keys comes too late."""

    def do_GET(self):
        text = "role"
        if self.path.endswith("/role"):
            self.server.n_asked += 1
            if self.server.n_asked == 1:
                return time.sleep(1.2)
            keys = dict.fromkeys(("AccessKeyId", "SecretAccessKey", "Token"), "testing-role")
            text = json.dumps(keys | {"Code": "Success", "Expiration": "2999-01-01T00:00:00Z"})
        self.send_response(200)
        self.end_headers()
        return self.wfile.write(text.encode())

    do_PUT = do_GET

    def log_message(self, *_):
        pass


@pytest.mark.parametrize("users_choice", [None, "1"])
def test_an_instance_role_is_asked_again(monkeypatch, users_choice):
    with ThreadingHTTPServer(("127.0.0.1", 0), SlowRole) as stub:
        stub.n_asked = 0
        threading.Thread(target=stub.serve_forever, args=[0.01], daemon=True).start()
        address = f"http://127.0.0.1:{stub.server_port}"
        monkeypatch.setenv("AWS_EC2_METADATA_SERVICE_ENDPOINT", address)
        assert AioSession().get_config_variable("ec2_metadata_service_endpoint") == address
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_EC2_METADATA_DISABLED"):
            monkeypatch.delenv(name)
        if users_choice:
            monkeypatch.setenv("AWS_METADATA_SERVICE_NUM_ATTEMPTS", users_choice)
        S3.clear_instance_cache()
        try:
            fs, _ = files.locate("s3://bucket/out")
            fs.connect()
        finally:
            S3.clear_instance_cache()
            stub.shutdown()
    assert stub.n_asked == (1 if users_choice else 2)
    if not users_choice:
        assert fsspec.asyn.sync(fs.loop, fs.session.get_credentials).method == "iam-role"
