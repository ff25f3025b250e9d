"""Choose the executor for a call that was given no cluster."""

import sys

from fcix_dask.parallel.executors import Executor, ProgressCallback, ThreadExecutor, no_progress


def current_executor(lazy: bool = False, progress: ProgressCallback = no_progress) -> Executor:
    """The current Dask client's; else Dask's own scheduler for `lazy` data, or plain threads."""
    if not lazy and "distributed" not in sys.modules:
        return ThreadExecutor(progress)
    from distributed import get_client

    from fcix_dask.parallel.dask_executor import DaskExecutor

    try:
        return DaskExecutor(get_client(), progress)
    except ValueError:
        return DaskExecutor() if lazy else ThreadExecutor(progress)
