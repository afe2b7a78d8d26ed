"""Times commands in turns, so that a machine's moods hit all of them alike."""
import os
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

from support.command import run


@dataclass
class Entrant:
    name: str
    script: str
    prepare: Callable[[], None] = lambda: None
    environment: dict[str, str] | None = None


def race(entrants: list[Entrant], rounds: int) -> dict[str, float]:
    """Median seconds. `prepare` is not timed, and nothing is left unflushed before a run."""
    times: dict[str, list[float]] = {entrant.name: [] for entrant in entrants}
    for _ in range(rounds):
        for entrant in entrants:
            entrant.prepare()
            os.sync()
            start = time.perf_counter()
            run(
                "bash",
                "-o",
                "pipefail",
                "-ec",
                entrant.script,
                env=entrant.environment,
                timeout=3600,
            )
            times[entrant.name].append(time.perf_counter() - start)
    for name, seconds in times.items():
        print(
            f"  {name}: {statistics.median(seconds):.2f} s "
            f"({min(seconds):.2f} to {max(seconds):.2f})",
            flush=True,
        )
    return {name: statistics.median(seconds) for name, seconds in times.items()}


def judge(
    what: str, value: float, at_most: float | None = None, at_least: float | None = None
) -> None:
    verdict = ""
    if at_most is not None:
        verdict = f", at most {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    if at_least is not None:
        verdict = f", at least {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    print(f"* {what}: {value:.2f}{verdict}", flush=True)


def ratio(medians: dict[str, float], ours: str, peer: str, at_most: float | None = None) -> None:
    judge(f"{ours} / {peer}", medians[ours] / medians[peer], at_most)
