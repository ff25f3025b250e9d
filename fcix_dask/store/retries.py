"""Try a call again when it failed only because another process was at the same file."""

import errno
import sys
import time
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

_P = ParamSpec("_P")
_T = TypeVar("_T")
_PAUSES = (0, 0.01, 0.05, 0.2, 0.5, 1)


def _is_passing(error: OSError) -> bool:
    """Whether the error may be gone on another try.

    NFS says "stale" of a file that was just replaced. Windows cannot replace an open one.
    """
    is_in_use = sys.platform == "win32" and isinstance(error, PermissionError)
    return is_in_use or error.errno == errno.ESTALE


def retried(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """The function, which must look its file up by name, with a few more tries."""

    @wraps(function)
    def call(*arguments: _P.args, **keywords: _P.kwargs) -> _T:
        for pause in _PAUSES:
            try:
                return function(*arguments, **keywords)
            except OSError as error:
                if not _is_passing(error):
                    raise
            time.sleep(pause)
        return function(*arguments, **keywords)

    return call
