"""The referee of live missions, which lies beside the data and shares no code with the product."""

from __future__ import annotations

import importlib.util
import sys
from typing import Any

from benchmarks.harness.bench import Bench, NotMeasured
from benchmarks.harness.twin import require_gtsam


def load_referee(bench: Bench) -> Any:
    require_gtsam()
    return load_script(bench, "referee")


def load_script(bench: Bench, name: str) -> Any:
    path = bench.data.resolve().parent / f"{name}.py"
    spec = importlib.util.spec_from_file_location(name, path)
    if not (path.exists() and spec and spec.loader):
        raise NotMeasured(f"there is no {path}")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
