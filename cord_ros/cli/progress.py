"""One line on stderr that shows a run going on."""

from __future__ import annotations

import shutil
import sys
import time

from cord_ros.formats.results.result import TraceRow


class Progress:
    """A terminal has the line rewritten in place. A log gets a new one every few seconds."""

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._started = time.monotonic()
        self._due = self._started + (0.0 if self._terminal else 1.0)

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def __call__(self, sample: TraceRow) -> None:
        megabytes = sample.bytes_sent / 1e6
        self.show(f"tick {sample.tick}  cost {sample.cost:.7g}  sent {megabytes:.2f} MB")

    def show(self, text: str) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        self._due = now + (0.1 if self._terminal else 3.0)
        line = f"{now - self._started:5.1f} s  {text}"
        if self._terminal:
            width = shutil.get_terminal_size().columns - 1
            print(f"\r{line[:width]}\x1b[K", end="", file=sys.stderr, flush=True)
        else:
            print(line, file=sys.stderr, flush=True)
