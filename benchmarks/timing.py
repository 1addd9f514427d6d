"""Timing contestants in turn, each run in a process of its own."""

import multiprocessing
import re
import resource
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import median

Work = Callable[[], object]

PATIENCE_SECONDS = 120
MEMORY_CAP = 10 << 30
OUT_OF_THE_RACE = 3
"""A peer that takes this many times as long as the fastest peer is run only once."""


@dataclass(frozen=True)
class Contestant:
    """`warm_up` does the same work on a small table, so that imports and compiling are not timed.

    Both must pickle. `before` runs untimed in the parent.
    """

    work: Work
    warm_up: Work = tuple
    before: Work = lambda: None
    is_peer: bool = False


@dataclass
class Timing:
    runs: list[float] = field(default_factory=list)
    peak_bytes: int = 0
    failure: str | None = None

    @property
    def seconds(self) -> float:
        return median(self.runs)

    def __str__(self) -> str:
        if self.failure:
            return self.failure
        spread = f"{min(self.runs):.3f}–{max(self.runs):.3f}, {len(self.runs)} runs"
        return f"{self.seconds:.3f} s ({spread}), {self.peak_bytes / 1e6:,.0f} MB"


def race(contestants: dict[str, Contestant], repeats: int) -> dict[str, Timing]:
    timings = {name: Timing() for name in contestants}
    for _ in range(repeats):
        peers = [timings[name] for name, entrant in contestants.items() if entrant.is_peer]
        best = min((peer.seconds for peer in peers if peer.runs), default=float("inf"))
        for name, contestant in contestants.items():
            timing = timings[name]
            is_slow = contestant.is_peer and timing.runs and timing.seconds > OUT_OF_THE_RACE * best
            if not timing.failure and not is_slow:
                _run_once(contestant, timing)
            if timing.failure and not contestant.is_peer:
                raise SystemExit(f"{name}: {timing.failure}")
    for name, timing in timings.items():
        print(f"  {name:<30}{timing}", flush=True)
    return timings


def _run_once(contestant: Contestant, timing: Timing) -> None:
    contestant.before()
    spawning = multiprocessing.get_context("spawn")
    ours, theirs = spawning.Pipe(duplex=False)
    process = spawning.Process(target=_timed, args=(contestant.warm_up, contestant.work, theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        if ours.poll(PATIENCE_SECONDS if contestant.is_peer else None):
            seconds, peak = ours.recv()
            timing.runs.append(seconds)
            timing.peak_bytes = max(timing.peak_bytes, peak)
        else:
            timing.failure = f"not done after {PATIENCE_SECONDS} s"
    except EOFError:
        timing.failure = f"failed, with {MEMORY_CAP >> 30} GiB to use"
    process.kill()
    process.join()


def _timed(warm_up: Work, work: Work, parent: Connection) -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    warm_up()
    parent.send("warm")
    started = time.perf_counter()
    work()
    parent.send((time.perf_counter() - started, _peak_bytes()))


def _peak_bytes() -> int:
    """ru_maxrss would carry over the parent's peak."""
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return max(int(kibibytes), resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss) << 10


def verdict(what: str, measured: float, *, least: float = 0, most: float = float("inf")) -> None:
    if (least, most) == (0, float("inf")):
        print(f"  => {what}: {measured:.3g}", flush=True)
        return
    target = f"at least {least:g}" if least else f"at most {most:g}"
    outcome = "met" if least <= measured <= most else "NOT MET"
    print(f"  => {what}: {measured:.3g} (target {target}: {outcome})", flush=True)
