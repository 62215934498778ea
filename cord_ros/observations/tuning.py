"""The constants for ranges and sightings. Pairs are metres and radians."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class ObservationTuning:
    # The skeleton
    knots: tuple[int, int] = (300, 1500)  # at least, if there are the poses, and at most
    longest_span: int = 16  # steps from knot to knot, while there is room
    most_observations: int = 4000

    # Errors, in chi2 for one degree of freedom
    cauchy: float = 5.7  # the kernel's width, at which it keeps 95% of least squares' efficiency
    whole: float = 4.0  # up to which an observation counts in full
    false: float = 20.0  # from which it is rejected
    radio: tuple[float, float] = (0.05, 0.3)  # sigmas of a radio's scale, and metres of its offset
    miscalibrated: float = 50.0  # the fall in chi2 for which those two are estimated at all

    # The search
    starts: int = 36  # from which a rigid body is fitted
    first_stage: int = 60  # observations
    longest_stage: float = 0.1  # of all: in between, robots go by odometry alone
    afresh: float = 2.0  # times as many observations, after which it starts from nothing again
    beam: int = 2  # maps that are grown side by side

    # Joining
    margin: tuple[float, float] = (25.0, 0.05)  # chi2 by which a rival must lose, and more for each
    vague: tuple[float, float] = (1.0, 0.5)  # sigmas, beyond which a place is open
    sure: float = 2.5  # times as good in both, for a join that is not tentative
    spread: float = 0.45  # sigma of a teammate's latest place, beyond which it is tentative again
    quietest: float = 0.05  # true over stated variance: less than this is not counted on
    rival: tuple[float, float] = (1.0, 0.5)  # from which another place is not the same one


TUNING = ObservationTuning()
