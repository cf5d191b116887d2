"""Where the files of one command are checked."""

import logging
import multiprocessing
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing, contextmanager

from flowcheck.model.errors import InputError
from flowcheck.model.optional import require
from flowcheck.runtime.isolation import Pool

LOCAL = "local"


@contextmanager
def executor_for(jobs: int, dask: str | None) -> Iterator[Executor | None]:
    """A Dask cluster, a pool of processes, or None for this process. No worker outlives it."""
    if dask is not None:
        with ExitStack() as stack:
            executor = _dask(dask, jobs, stack)
            try:
                yield executor
            except BaseException:  # a local cluster would wait for its workers to finish
                for child in multiprocessing.active_children():
                    child.kill()
                raise
    elif jobs > 1:
        with closing(Pool(jobs)) as pool:
            yield pool
    else:
        yield None


def _dask(address: str, jobs: int, stack: ExitStack) -> Executor:
    distributed = require("distributed", extra="dask")
    if address == LOCAL:
        cluster = distributed.LocalCluster(
            n_workers=jobs,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        )
        address = stack.enter_context(cluster).scheduler_address
    try:
        client = stack.enter_context(distributed.Client(address, timeout=10))
    except (OSError, ValueError) as error:
        raise InputError(f"--dask: no scheduler answers at {address}: {error}") from None
    return client.get_executor(pure=False)  # type: ignore[no-any-return]
