"""Running tasks on the Dask cluster that `joblib.parallel_config` names.

joblib's own Dask backend scatters large arguments, and scattered data die with their worker. Here
they are the results of small tasks instead, which the scheduler can run again.
"""

import pickle
import sys
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from joblib.parallel import ParallelBackendBase

if TYPE_CHECKING:
    from distributed import Client, Future

Result = TypeVar("Result")

_SMALL = (bool, int, float, str, type(None))


class _Shared(NamedTuple):
    """Stands for an argument that was sent once for all the tasks."""

    position: int


def is_on_worker() -> bool:
    """Whether this thread is running a Dask task."""
    distributed = sys.modules.get("distributed")
    try:
        return distributed is not None and distributed.get_worker() is not None
    except (ValueError, AttributeError):  # The latter while another thread imports it.
        return False


def cluster_client(backend: ParallelBackendBase) -> "Client | None":
    """The client of a joblib backend, or None if it is not Dask's."""
    return backend.client if type(backend).__name__ == "DaskDistributedBackend" else None


def run_on_cluster(
    backend: ParallelBackendBase,
    function: Callable[..., Result],
    tasks: Sequence[tuple[object, ...]],
) -> Iterator[tuple[int, Result]]:
    """Yield each task's position and result as it finishes."""
    from distributed import as_completed

    futures = _submit(backend, function, tasks)
    try:
        for future in as_completed(list(futures), loop=backend.client.loop):
            result = future.result()
            yield futures.pop(future), result
    finally:
        if futures and backend.client.status == "running":
            backend.client.cancel(list(futures))


def _submit(
    backend: ParallelBackendBase,
    function: Callable[..., object],
    tasks: Sequence[tuple[object, ...]],
) -> "dict[Future, int]":
    import dask

    def submit(
        name: str, call: Callable[..., object], value: object, *inputs: "Future"
    ) -> "Future":
        key = f"skising-{name}-{uuid.uuid4().hex}"
        return backend.client.submit(call, _dumps(value), *inputs, key=key, **backend.submit_kwargs)

    uses = Counter(id(value) for task in tasks for value in task if not isinstance(value, _SMALL))
    sent: dict[int, Future] = {}
    futures = {}
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        for index, task in enumerate(tasks):
            arguments, inputs = list(task), list["Future"]()
            for slot, value in enumerate(task):
                if uses[id(value)] > 1:
                    if id(value) not in sent:
                        sent[id(value)] = submit("data", pickle.loads, value)
                    arguments[slot] = _Shared(len(inputs))
                    inputs.append(sent[id(value)])
            futures[submit("task", _call, (function, arguments), *inputs)] = index
    return futures


def _dumps(value: object) -> bytes:
    """As bytes, a value is safe from Dask's rewriting of the tuples and lists in a task."""
    from distributed.protocol.pickle import dumps

    return bytes(dumps(value))


def _call(payload: bytes, *inputs: object) -> object:
    function, arguments = pickle.loads(payload)
    return function(*(inputs[a.position] if isinstance(a, _Shared) else a for a in arguments))
