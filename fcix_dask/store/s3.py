"""s3fs, with failures that are worded once and never passed over."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

import botocore
from aiohttp import ClientError as TransferError
from botocore import exceptions as boto
from s3fs import S3FileSystem

from fcix_dask.errors import AccessDenied, StorageError

# s3fs drops any argument that botocore does not know, and so would renew a lock that was lost.
if tuple(map(int, botocore.__version__.split(".")[:3])) < (1, 35, 69):
    raise ImportError(f"botocore {botocore.__version__} has no conditional writes")

_SET_KEYS = (
    "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, for the workers as well"
)
_BAD_KEYS = {
    "ExpiredToken",
    "InvalidAccessKeyId",
    "InvalidToken",
    "SignatureDoesNotMatch",
    "TokenRefreshRequired",
}
_NO_ANSWER = (boto.ConnectionError, boto.HTTPClientError, boto.IncompleteReadError, TransferError)


def _worded(kind: type[StorageError], url: str, cause: str, remedy: str) -> StorageError:
    error = kind(f"{url}: {cause}. {remedy}, then run the same command again.")
    if isinstance(error, OSError):
        error.strerror = cause
    return error


def _refusal(answer: boto.ClientError, url: str) -> Exception | None:
    told = answer.response.get("Error", {})
    code, status = (
        told.get("Code"),
        answer.response.get("ResponseMetadata", {}).get("HTTPStatusCode"),
    )
    said = f"{code}: {str(told.get('Message', '')).rstrip('.')}"
    if status == 404:
        return None
    if answer.operation_name == "PutObject" and status in (409, 412):
        return FileExistsError(errno.EEXIST, "Another writer came first", url)
    if status == 501:
        return OSError(errno.ENOSYS, f"This S3 server lacks a feature ({said})", url)
    if code in _BAD_KEYS:
        return _worded(StorageError, url, f"S3 refused the keys ({said})", "Renew them")
    # The answer to a HEAD request has no body, and so no more than a status.
    if status == 403:
        remedy = "Check that the keys are current, and may list, read, write and delete there"
        return _worded(AccessDenied, url, f"S3 denied access ({said})", remedy)
    remedy = (
        "Check the region, and renew the keys if they have expired" if status == 400 else "Wait"
    )
    return _worded(StorageError, url, f"S3 refused a request ({said})", remedy)


def _explained(error: Exception, url: str) -> Exception | None:
    answer = error if isinstance(error, boto.ClientError) else error.__cause__
    if isinstance(answer, boto.ClientError):
        return _refusal(answer, url)
    if isinstance(error, boto.NoCredentialsError | boto.PartialCredentialsError):
        return _worded(StorageError, url, "no keys for S3 were found", _SET_KEYS)
    cause = " ".join(str(error).partition("?")[0].split()).replace('"', "")[:200].rstrip(".")
    if isinstance(error, (*_NO_ANSWER, TimeoutError, ConnectionError)):
        remedy = "Check the network and AWS_ENDPOINT_URL"
        return _worded(StorageError, url, f"S3 does not answer ({cause or 'timed out'})", remedy)
    if isinstance(error, boto.BotoCoreError):
        remedy = "Check the URL and your AWS settings, or log in anew"
        return _worded(StorageError, url, f"S3 cannot be used ({cause})", remedy)
    return None


@contextmanager
def s3_faults(url: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if (ours := _explained(error, url)) is None:
            raise
        if isinstance(ours, StorageError):
            # A kept session would go on with the old keys after the user has renewed them.
            S3.clear_instance_cache()
        try:
            raise ours from None
        finally:
            # It must travel from a worker, and an error of the network may not pickle.
            ours.__context__ = None


class S3(S3FileSystem):
    """Requests, listings and downloads are the three ways in which s3fs meets the network.

    It has no public hook for any of them. All private names of s3fs that we use are in this class.
    """

    async def _call_s3(self, method: str, *defaults: object, **request: object) -> dict:
        url = f"s3://{request.get('Bucket', '')}/{request.get('Key') or request.get('Prefix', '')}"
        with s3_faults(url):
            answer: dict = await super()._call_s3(method, *defaults, **request)
        # S3 answers 200 to a bulk delete, and lists the keys that it kept.
        if method == "delete_objects" and (kept := answer.get("Errors")):
            code = kept[0].get("Code")
            raise _worded(
                AccessDenied if code == "AccessDenied" else StorageError,
                url + kept[0]["Key"],
                f"S3 refused to delete it ({code})",
                "Check that the keys may delete there",
            )
        return answer

    async def _lsdir(self, path: str, *others: object, **options: object) -> list[dict]:
        with s3_faults(f"s3://{path}"):
            return await super()._lsdir(path, *others, **options)

    async def _cat_file(self, path: str, *others: object, **options: object) -> bytes:
        with s3_faults(f"s3://{path}"):
            return await super()._cat_file(path, *others, **options)

    async def _isfile(self, path: str) -> bool:
        """fsspec takes any failure for a no."""
        try:
            return bool((await self._info(path))["type"] == "file")
        except FileNotFoundError:
            return False
