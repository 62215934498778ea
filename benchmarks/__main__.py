"""`python -m benchmarks [SUITE...]`: run suites, print their tables and keep them in a folder."""

from __future__ import annotations

import argparse
import importlib
import os
import pkgutil
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path

from cord_ros.errors import CordError
from cord_ros.support.process import prepare

_HERE = Path(__file__).resolve().parent
_ONLY_WHEN_NAMED = (
    "fleet",
    "growth",
    "laser",
    "missions",
    "navigation",
    "ranges",
    "reflex",
    "soak",
    "tuning",
    "uncertainty",
)


def main(argv: Sequence[str] | None = None) -> int:
    prepare()
    from benchmarks.harness import Bench, NotMeasured

    found = (module.name for module in pkgutil.iter_modules([str(_HERE)]))
    suites = sorted(name for name in found if name not in ("__main__", "harness"))
    args = _parser(suites).parse_args(argv)
    failed = []
    for name in args.suites or [name for name in suites if name not in _ONLY_WHEN_NAMED]:
        try:
            with Bench(name, args.data, args.out, args.quick) as bench:
                try:
                    importlib.import_module(f"benchmarks.{name}").run(bench)
                except NotMeasured as reason:
                    bench.note(f"Not measured: {reason}")
        except (CordError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            failed.append(name)
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            return 130
        except Exception:  # one broken suite should not cost the others' results
            traceback.print_exc()
            failed.append(name)
    print(f"failed: {', '.join(failed)}" if failed else f"tables and pictures in {args.out}")
    return 1 if failed else 0


def _parser(suites: list[str]) -> argparse.ArgumentParser:
    def suite(name: str) -> str:
        if name not in suites:
            raise argparse.ArgumentTypeError(f"choose from {', '.join(suites)}, not {name!r}")
        return name

    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    add = parser.add_argument
    every = f"{', '.join(suites)} (default: all but {', '.join(_ONLY_WHEN_NAMED)})"
    add("suites", nargs="*", type=suite, metavar="SUITE", help=every)
    add("--quick", action="store_true", help="fewer datasets, seeds and ticks")
    add("--out", type=Path, default=Path("out/benchmarks"), help="default: %(default)s")
    data = os.environ.get("CORD_DATA") or _HERE.parents[1] / "shared" / "data"
    add("--data", type=Path, default=data, help="default: $CORD_DATA, or ../shared/data")
    return parser


if __name__ == "__main__":
    sys.exit(main())
