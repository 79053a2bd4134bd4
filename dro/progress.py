"""A progress bar for long work only."""

import sys
import time
from collections.abc import Iterable, Iterator, Sized
from typing import Any, TypeVar

T = TypeVar("T")

DELAY = 3.0
"""Seconds of work before a bar appears. Set it to `math.inf` to have none."""


def track(items: Iterable[T], label: str) -> Iterator[T]:
    """Yield the items, with a bar on a terminal or in a notebook once they take long."""
    total = len(items) if isinstance(items, Sized) else None
    start, bar = time.monotonic(), None
    try:
        for done, item in enumerate(items):
            if bar is not None:
                bar.update()
            elif time.monotonic() - start > DELAY and _watched():
                bar = _bar(label, done, total)
            yield item
    finally:
        if bar is not None:
            bar.close()


def _watched() -> bool:
    """Whether a person is looking at standard error, and not a log or a pipe."""
    stream = sys.stderr
    in_notebook = type(stream).__module__.startswith("ipykernel")
    return in_notebook or (hasattr(stream, "isatty") and stream.isatty())


def _bar(label: str, done: int, total: int | None) -> Any:
    try:
        from tqdm import tqdm
    except ImportError:
        return _Counter(label, done, total)
    return tqdm(desc=label, initial=done, total=total, leave=False)


class _Counter:
    """One line that rewrites itself, for when tqdm is not installed."""

    def __init__(self, label: str, done: int, total: int | None) -> None:
        self.label, self.done, self.total, self.line = label, done - 1, total, ""
        self.shown = -1.0
        self.update()

    def update(self) -> None:
        self.done += 1
        if time.monotonic() - self.shown > 0.1:
            self.shown = time.monotonic()
            self.line = f"{self.label}: {self.done}" + (f" of {self.total}" if self.total else "")
            print(f"\r{self.line}", end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        print("\r" + " " * len(self.line) + "\r", end="", file=sys.stderr, flush=True)
