"""Running tasks on the Dask cluster that `joblib.parallel_config` names.

joblib's own Dask backend scatters large arguments, and scattered data die with their worker. Here
they are the results of small tasks instead, which the scheduler can run again.
"""

import pickle
import sys
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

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


def cluster_client(backend: Any) -> Any:
    """The client of a joblib backend, or None if it is not Dask's."""
    return backend.client if type(backend).__name__ == "DaskDistributedBackend" else None


def run_on_cluster(
    backend: Any, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]
) -> Iterator[tuple[int, Any]]:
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
    backend: Any, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]
) -> dict[Any, int]:
    import dask

    def submit(name: str, call: Callable[..., Any], value: Any, *inputs: Any) -> Any:
        key = f"skising-{name}-{uuid.uuid4().hex}"
        return backend.client.submit(call, _dumps(value), *inputs, key=key, **backend.submit_kwargs)

    uses = Counter(id(value) for task in tasks for value in task if not isinstance(value, _SMALL))
    sent: dict[int, Any] = {}
    futures = {}
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        for index, task in enumerate(tasks):
            arguments, inputs = list(task), list[Any]()
            for slot, value in enumerate(task):
                if uses[id(value)] > 1:
                    if id(value) not in sent:
                        sent[id(value)] = submit("data", _load, value)
                    arguments[slot] = _Shared(len(inputs))
                    inputs.append(sent[id(value)])
            futures[submit("task", _call, (function, arguments), *inputs)] = index
    return futures


def _dumps(value: Any) -> bytes:
    """As bytes, a value is safe from Dask's rewriting of the tuples and lists in a task."""
    from distributed.protocol.pickle import dumps

    return bytes(dumps(value))


def _load(payload: bytes) -> Any:
    return pickle.loads(payload)


def _call(payload: bytes, *inputs: Any) -> Any:
    function, arguments = _load(payload)
    return function(*(inputs[a.position] if isinstance(a, _Shared) else a for a in arguments))
