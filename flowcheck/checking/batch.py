"""Check many rules, here or on any executor. One bad file does not stop the others."""

import math
import os
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeAlias, TypeVar

from flowcheck.checking.checking import check
from flowcheck.checking.result import Result
from flowcheck.files import instances
from flowcheck.files.packing import inner_suffix
from flowcheck.files.source import PathLike, Source, is_folder
from flowcheck.model.errors import FlowcheckError, InputError, InternalError, LimitError
from flowcheck.model.instance import Instance
from flowcheck.runtime.isolation import WorkerDiedError, limited
from flowcheck.runtime.progress import track

T = TypeVar("T")
Rule: TypeAlias = Instance | PathLike

_WAITING = 1000  # rules by which reading may run ahead of the results
_WAITING_BYTES = 2**29


@dataclass(frozen=True)
class Outcome:
    """One rule's result, or its error. `name` is its path, or its place in the list."""

    name: str
    result: Result | None = None
    error: FlowcheckError | None = None

    def to_dict(self) -> dict[str, Any]:
        """The line that `flowcheck check --json` prints for a file."""
        found = {"error": str(self.error)} if self.result is None else self.result.to_dict()
        return {"file": self.name, **found}


def check_many(
    rules: Iterable[Rule] | PathLike,
    *,
    executor: Executor | None = None,
    bidders: int | None = None,
    **options: Any,
) -> Iterator[Outcome]:
    """The outcome of each instance, file, or file in a folder, in their order.

    Args:
        rules: files are read here and sent to the workers, which need no shared disk.
        executor: any `concurrent.futures` executor; for Dask, `client.get_executor()`. If a
            dead worker breaks it, the rules that are left are checked one by one, each apart.
        bidders: as for `load`.
        options: `method`, `tolerance`, `load`, `time_limit` and `incentives`, as for `check`.
    """
    listed = [rules] if isinstance(rules, str | os.PathLike) else rules
    for name, found in run_each(partial(_check, bidders, options), expand(listed), executor):
        yield Outcome(name, found) if isinstance(found, Result) else Outcome(name, error=found)


def expand(rules: Iterable[T]) -> list[T | Path]:
    """The rules, with each folder replaced by the instance files directly in it."""
    found: list[T | Path] = []
    for rule in rules:
        if isinstance(rule, str | os.PathLike) and is_folder(rule):
            files = (x for x in Path(rule).iterdir() if inner_suffix(x) in instances.SUFFIXES)
            # Names that begin so are hidden files, and the locks of open spreadsheets.
            found += sorted(x for x in files if not x.name.startswith((".", "~$"))) or [rule]
        else:
            found.append(rule)
    return found


def run_each(
    job: Callable[[Any], T], rules: Iterable[Rule], executor: Executor | None
) -> Iterator[tuple[str, T | FlowcheckError]]:
    """Each rule's name, and what the job makes of it as an Instance, a Source or a path."""
    total = len(rules) if isinstance(rules, Sized) else None
    return iter(track(_run_each(job, rules, executor), "rules", "rules", total))


def _run_each(
    job: Callable[[Any], T], rules: Iterable[Rule], executor: Executor | None
) -> Iterator[tuple[str, T | FlowcheckError]]:
    waiting: deque[_Task[T]] = deque()
    try:
        for i, rule in enumerate(rules):
            name = os.fspath(rule) if isinstance(rule, str | os.PathLike) else f"rules[{i}]"
            item = rule if isinstance(rule, Instance) else _guarded(_prepare, rule, executor)
            waiting.append(_Task(name, job, item, executor))
            while waiting and (
                executor is None
                or len(waiting) > _WAITING
                or sum(task.size for task in waiting) > _WAITING_BYTES
            ):
                yield waiting.popleft().outcome(others=waiting)
        while waiting:
            yield waiting.popleft().outcome(others=waiting)
    finally:
        for task in waiting:
            task.future.cancel()


class _Task(Generic[T]):
    """The job on one rule, begun on an executor or done here."""

    def __init__(
        self, name: str, job: Callable[[Any], T], item: object, executor: Executor | None
    ) -> None:
        self._name = name
        self._executor = executor
        self._call = partial(_guarded, job, item)
        self.size = len(item.data) if isinstance(item, Source) else 0
        self.future: Future[T | FlowcheckError] = Future()
        if isinstance(item, FlowcheckError):
            self.future.set_result(item)
        elif executor is None:
            self.future.set_result(self._call())
        else:
            try:
                self.future = executor.submit(self._call)
            except Exception as error:
                self.future.set_exception(error)

    def outcome(self, others: Iterable["_Task[T]"]) -> tuple[str, T | FlowcheckError]:
        """The rule's name, and the job's value or error. A fault names the rule too."""
        found = _guarded(self._recovered, others)
        if isinstance(found, InternalError):
            return self._name, type(found)(f"{self._name}: {found}")
        return self._name, found

    def _recovered(self, others: Iterable["_Task[T]"]) -> T | FlowcheckError:
        """A worker that dies can take other rules with it, so a lost rule is tried again alone."""
        error = self.future.exception()
        if isinstance(error, BrokenExecutor):  # a pool of processes takes no job ever again
            return limited(self._call, math.inf)
        if self._executor is None or not _killed_dask_workers(error):
            return self.future.result()
        wait([task.future for task in others])
        again = self._executor.submit(self._call)
        if _killed_dask_workers(again.exception()):
            raise WorkerDiedError("each worker that took it died; memory may have run out")
        return again.result()


def _killed_dask_workers(error: BaseException | None) -> bool:
    return type(error).__name__ == "KilledWorker"  # by name, since Dask is an extra


def _prepare(path: PathLike, executor: Executor | None) -> PathLike | Source:
    """Workers get a file's contents. Here the job reads it, so that its time limit covers that."""
    if is_folder(path):
        raise InputError(f"{path}: the folder has no {', '.join(instances.SUFFIXES)} file")
    return path if executor is None else Source.read(path)


def _guarded(call: Callable[..., T], *arguments: Any) -> T | FlowcheckError:
    try:
        return call(*arguments)
    except FlowcheckError as error:
        return error
    except MemoryError:
        return LimitError("there is not enough memory")
    except Exception:
        return InternalError(traceback.format_exc())


def _check(bidders: int | None, options: dict[str, Any], rule: Rule | Source) -> Result:
    instance = rule if isinstance(rule, Instance) else instances.load(rule, bidders=bidders)
    return check(instance, **options)
