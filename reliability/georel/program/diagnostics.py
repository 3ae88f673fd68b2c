"""What the calls of a program say about the analysis that made them.

A call that fails may mean collapse, or only that a licence, a disk or a node was missing. No call is spent on
telling these apart, so the signs are what the calls printed, how they ended, and the order of the failures.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import comb
from pathlib import Path

import numpy as np
import xarray as xr

from georel.execution.checkpoints import Checkpointing
from georel.execution.executor import current_executor, using
from georel.program.call import Result
from georel.status import sentences, worst

_OUTAGE = re.compile(
    r"\bno (\w+ )?licen[cs]e|(cannot|can't|could not|unable to|failed to) .{0,40}licen[cs]e"
    r"|licen[cs]\w*\b.{0,40}\b(not (available|found|valid)|unavailable|fail|error|expired|denied|down\b|busy"
    r"|exceeded|in use|already reached)|no space left|quota exceeded|disk (is )?full|out of memory"
    r"|cannot allocate memory|bad_alloc|MemoryError|command not found|error while loading shared libraries"
    r"|connection refused",
    re.IGNORECASE,
)
_NOT_STARTED = ("it exited with status 126", "it exited with status 127")
"""A shell's, when it cannot run or find a command."""
_SAMPLERS = ("monte_carlo", "importance_sampling", "subset_simulation", "sobol", "polynomial_chaos")
"""Their samples come in no order, so their failures should not either."""
_ODDS = 10**9
_ENOUGH = 10
"""So many different calls should not all give the same outputs."""
_RETRY = (
    "If the cause has passed, run the study with --retry-failed, or call the Program's retry_failed(). That "
    "makes only the failed calls again."
)


def _outage(result: Result) -> str:
    """Why a call's failure may say nothing about the structure."""
    record = result.record
    if record.session or record.stopped in _NOT_STARTED:
        return record.stopped
    lines = (line.strip() for line in record.tail.splitlines() if line.startswith("  "))
    return next((f"it printed {line!r}" for line in lines if _OUTAGE.search(line)), "")


def _streak(failed: Sequence[bool]) -> int:
    """The most failures in a row, if chance cannot explain them, and otherwise 0."""
    longest = max((len(list(run)) for fails, run in groupby(failed) if fails), default=0)
    calls, failures = len(failed), sum(failed)
    # Of the orders that the failures could have come in, no more than these have such a run.
    orders = (calls - failures + 1) * comb(calls - longest, failures - longest)
    return longest if orders * _ODDS < comb(calls, failures) else 0


@dataclass(frozen=True)
class Batch:
    """Calls that were asked for together. `failed` has causes by key, and `good` a few calls' keys."""

    failed: dict[str, str]
    good: list[str]
    outputs: list[tuple[float, ...]]
    outage: str
    size: int
    streak: int
    folder: Path

    @classmethod
    def of(cls, results: Sequence[Result], folder: Path) -> "Batch":
        """`folder` is where those that failed are kept."""
        distinct = {result.key: result for result in results}.values()
        good = [result for result in distinct if not result.failed]
        return cls(
            {result.key: result.failed for result in distinct if result.failed},
            [result.key for result in good[:_ENOUGH]],
            list({tuple(result.outputs.values()) for result in good})[:2],
            next(filter(None, (_outage(result) for result in distinct if result.failed)), ""),
            len(distinct),
            _streak([bool(result.failed) for result in distinct]),
            folder,
        )


def any_failed(batches: Sequence[Batch]) -> bool:
    return any(batch.failed for batch in batches)


def _doubts(batches: Sequence[Batch], analysis: str) -> Iterator[str]:
    """The signs that the failed calls are not failures of the structure, the plainest first."""
    for batch in batches:
        if batch.outage:
            yield f"One looks like a fault of the machine or a licence, not of the structure: {batch.outage}."
    if not any(batch.good for batch in batches):
        yield "No call succeeded, so check the program and its outputs with georel call."
    if analysis == "subset_simulation":  # only its first level is independent, and is asked for at once
        batches = [max(batches, key=lambda batch: batch.size)]
    if analysis in _SAMPLERS and (streak := max(batch.streak for batch in batches)):
        yield f"{streak:,} of them came in a row, as in an outage, though the samples are independent."


def of_failures(batches: Sequence[Batch], analysis: str) -> tuple[str, str]:
    """A status and a message."""
    causes = Counter({key: cause for batch in batches for key, cause in batch.failed.items()}.values())
    count, doubt = causes.total(), next(_doubts(batches, analysis), "")
    cause = causes.most_common(1)[0][0].rstrip(".")
    calls = "A call" if count == 1 else f"{count:,} calls"
    told = f"{calls} of the program failed{', most often as' if len(causes) > 1 else ':'} {cause}."
    return "suspect" if doubt else "ok", sentences(told, doubt, _RETRY)


def _are_constant(batches: Sequence[Batch]) -> bool:
    keys, outputs = {key for own in batches for key in own.good}, {v for own in batches for v in own.outputs}
    return len(keys) >= _ENOUGH and len(outputs) == 1 and not any_failed(batches)


def _qualified(result: xr.Dataset, status: str, message: str, rows: Sequence[str] | None = None) -> None:
    """Add the message to every row. The status goes to those that have one of `rows`, or else to all."""
    if "status" not in result:
        return
    statuses, messages = (list(map(str, result[name].values.flat)) for name in ("status", "message"))
    statuses = [worst([old, status]) if rows is None or old in rows else old for old in statuses]
    messages = [old if message in old else sentences(old, message) for old in messages]
    for name, new in (("status", statuses), ("message", messages)):
        result[name] = (result[name].dims, np.array(new, dtype=np.object_).reshape(result[name].shape))


def with_call_diagnostics(analysis: str, work: Callable[[], xr.Dataset]) -> xr.Dataset:
    """The result of `work`, with what any calls of a program add to its status, message and warnings."""
    with using(executor := Checkpointing(current_executor())):
        result = work()
    batches, warning = executor.notes, ""
    if any_failed(batches):
        _qualified(result, *of_failures(batches, analysis))
        warning = f"Some calls of the program failed. Their folders are in {batches[0].folder}. {_RETRY}"
    elif analysis != "evaluate" and _are_constant(batches):  # whose calls may differ in the year alone
        warning = (
            "Every call of the program gave the same outputs, though their inputs differ. Check that the "
            "command reads the filled-in templates, and that each pattern finds a result."
        )
        _qualified(result, "suspect", warning, ("ok", "imprecise"))
    lines = [*result.attrs.get("warnings", "").splitlines(), *[warning] * bool(warning)]
    return result.assign_attrs(warnings="\n".join(dict.fromkeys(lines)))
