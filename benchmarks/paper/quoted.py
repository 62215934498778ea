"""Figures and parameters as printed in Shin, Ghaffari and Tian, arXiv 2605.11210.

Each row follows DATASETS. The paper calls the last two Grid and Rim.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")

DATASETS = ("smallGrid3D", "sphere2500", "torus3D", "cubicle", "parking-garage", "grid3D", "rim")


class Tuning(NamedTuple):
    damping: float
    mass: float
    step: float

    def preset(self, **changes: Any) -> dict[str, Any]:
        """As settings of an agent."""
        return {"preset": "paper", **self._asdict(), **changes}


def jacobi(step: float, **changes: Any) -> dict[str, Any]:
    return {"preset": "paper", "method": "jacobi", "step": step, **changes}


def _row(*values: T) -> dict[str, T]:
    return dict(zip(DATASETS, values, strict=True))


def _printed(text: str) -> dict[str, str]:
    """Kept as text, since the digits shown are the precision."""
    return _row(*text.split())


def _tunings(*values: tuple[float, float, float]) -> dict[str, Tuning]:
    return _row(*(Tuning(*value) for value in values))


CHORDAL = {
    "start": _printed("1561.4 1970.9 24668 835.04 1.4175 87265 8084.0"),
    "optimum": _printed("1025.4 1687.0 24227 717.13 1.2625 84319 5460.9"),
    "AMM-PGO": _printed("1025.4 1687.0 24227 717.99 1.2683 84319 5481.7"),
    "DJ": _printed("1029.9 1688.1 24230 722.22 1.2761 84327 5668.8"),
    "tuned": _printed("1025.4 1687.2 24227 717.52 1.2655 84319 5474.8"),
    "CORD": _printed("1025.6 1687.2 24227 717.56 1.2655 84319 5474.8"),
}
DELAYED = {
    "DJ": _printed("1037.7 1699.8 24257 729.02 1.2866 84356 5876.1"),
    "CORD": _printed("1034.9 1696.6 24250 727.29 1.2857 84346 5842.4"),
    "random": _printed("1031.3 1688.6 24233 723.51 1.2797 84328 5736.4"),
}
GEODESIC = {
    "start": _printed("658.21 763.92 9269.3 390.95 0.7083 33123 3870.9"),
    "optimum": _printed("341.30 576.57 8971.9 320.86 0.6234 30968 2236.7"),
    "MESA": _printed("353.65 580.44 8977.0 323.37 0.6582 30986 2247.6"),
    "DJ": _printed("344.14 577.19 8973.6 323.83 0.6309 30973 2399.1"),
    "CORD": _printed("343.20 576.71 8972.0 322.26 0.6252 30968 2275.3"),
}
PAIRWISE = {
    "MESA": {"sphere2500": "719.35", "torus3D": "13321", "parking-garage": "0.7045"},
    "CORD": {"sphere2500": "695.39", "torus3D": "12158", "parking-garage": "0.6537"},
}
PROFILE_AREAS = {"CORD": "851.36", "AMM-PGO": "855.93"}  # chordal, over all seven datasets
ABLATION = {  # gap by (mass model, prediction)
    ("constant", False): "1.53e-2 ± 0.23e-2",
    ("state", False): "1.61e-2 ± 0.18e-2",
    ("constant", True): "0.29e-2 ± 0.08e-2",
    ("state", True): "0.28e-2 ± 0.09e-2",
}

SYNCHRONOUS_TUNING = Tuning(2, 0.8, 1)
RANDOM_DELAY_TUNING = Tuning(4, 0.7, 0.2)
PAIRWISE_TUNING = Tuning(4, 0.7, 0.1)
CHORDAL_TUNING = _tunings(
    (1.5, 1, 0.65), (2, 0.7, 1), (2, 0.7, 1), (2, 0.7, 1), (2, 0.8, 1), (2, 0.7, 1), (2, 0.8, 1)
)
GEODESIC_TUNING = _tunings(
    (4, 0.7, 0.7), (2, 0.7, 0.7), (2, 0.7, 0.7), (3, 0.7, 0.7), (2, 0.7, 0.7),
    (2, 0.7, 1), (6, 1, 0.65),
)  # fmt: skip
DELAY_5_TUNING = {name: Tuning(3 if name == "parking-garage" else 4, 0.7, 0.1) for name in DATASETS}
GRID_TUNING = {3: Tuning(5, 0.45, 0.12), 7: Tuning(5, 0.45, 0.075), 10: Tuning(5, 0.45, 0.05)}


def precision(printed: str) -> str:
    """The format that shows a figure to as many decimals."""
    return f".{len(printed.partition('.')[2])}f"


def against(ours: float, printed: str) -> str:
    """Our cost, and the paper's in brackets."""
    sane = ours < 1e3 * float(printed)
    return f"{format(ours, precision(printed)) if sane else 'diverged'} ({printed})"
