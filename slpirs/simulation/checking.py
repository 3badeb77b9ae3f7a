"""Checking by result: a worker is trusted with the user's code only once it has repeated the caller's trial 0."""

import hashlib
import pickle
import sys
import uuid
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .trials import SENT, Outcome, Plan, Records, Source, Task, run_trial

DIGITS = 7  # of a design, that tell it from another
ON_THIS_MACHINE, ON_A_CLUSTER = 1e-7, 1e-3  # relative tolerances: another type of CPU rounds differently
PROCESS = uuid.uuid4().hex


def _arrays(records: Records, key: str) -> list[np.ndarray]:
    """Return the received points, d, x and θ. The history is left out, as it may hold timings."""
    return [*records[key][:2], *records[key + SENT][:2]]


def stamp(records: Records, key: str) -> str:
    """Return a hash of one design's leading digits."""
    digest = hashlib.sha256()
    for values in _arrays(records, key):
        size = np.abs(values).max(initial=0) or 1.0
        digest.update(f"{size:.{DIGITS}e}".encode() + (np.round(values / size, DIGITS) + 0.0).tobytes())
    return digest.hexdigest()[:16]


class Proof(NamedTuple):
    """Designs of trial 0 as the caller solved them."""

    tasks: list[Task]
    records: Records
    tolerance: float

    def holds(self, plan: Plan, source: Source) -> bool:
        """Return whether this process finds the same designs."""
        outcome = run_trial(replace(plan, tasks=self.tasks, keep_records=True), source, 0, {})
        return not outcome.failures and all(
            np.abs(here - there).max(initial=0) <= self.tolerance * np.abs(there).max(initial=0)
            for key, _, _ in self.tasks
            for here, there in zip(_arrays(outcome.fresh, key), _arrays(self.records, key), strict=True)
        )


class Parcel(NamedTuple):
    """What the workers of one run share."""

    plan: Plan
    first: Source | None  # of trial 0, if the proof needs it; a scenario or a function serves all trials
    proof: Proof
    sender: str  # PROCESS of the caller
    serial: str  # so that no run inherits another's verdict


@lru_cache(2)
def _opened(packed: bytes) -> tuple[Parcel, dict[str, Any]] | None:
    """Unpack a parcel and test it, once in each worker. None means that it does not run here as in the caller."""
    try:
        parcel, modules = pickle.loads(packed)
    except Exception:  # such as a module that only the caller can import
        return None
    modules = {} if parcel.sender == PROCESS else modules  # a worker may be a thread of the caller
    sys.modules.update(modules)
    return (parcel, modules) if not parcel.proof.tasks or parcel.proof.holds(parcel.plan, parcel.first) else None


def work(packed: bytes, source: Source | None, index: int, given: Records) -> Outcome | int:
    """Run a trial in a worker, or hand its index back to the caller."""
    if (opened := _opened(packed)) is None:
        return index
    parcel, modules = opened
    sys.modules.update(modules)
    return run_trial(parcel.plan, source or parcel.first, index, given)  # type: ignore[arg-type]
