"""The constants that scan matching and loop closing share. Pairs are metres and radians."""

from __future__ import annotations

from dataclasses import dataclass

SECOND = 10**9


@dataclass(frozen=True)
class LaserTuning:
    # Scans
    most_beams: int = 20_000  # in a message; no planar scanner has as many
    beams: int = 720  # used of a scan: half a degree is finer than `cell` at 10 m
    reach: float = 20.0  # metres used; beyond, a degree of tilt meets the floor
    tilt: float = 0.5  # radians of the scanner's plane, past which it sees no plan of the walls
    sweep: float = 0.5  # seconds of one scan at most; a longer time_increment is a driver's mistake
    waiting_scans: int = 1000  # ahead of the odometry; the oldest give way
    lag: int = 5 * SECOND  # of the odometry behind the scans, that is worth telling the user
    wheel_samples: int = 5000  # kept for late scans: more than a node's queue holds
    disorder: int = SECOND  # a stamp further back than this is a new clock, not a late message

    # Surfaces
    cell: float = 0.1  # metres between points: a few times a cheap scanner's noise
    neighbours: int = 7  # points that a normal is fitted to
    neighbourhood: float = 0.4  # metres within which they lie
    flatness: float = 0.25  # variance across a wall over that along it, at most
    straight: float = 0.08  # and for odometry: normals fitted round corners shorten each step

    # Registration
    point_sigma: float = 0.05  # metres from a point to its wall, and the robust kernel's last width
    capture: float = 0.5  # metres within which a point finds its wall
    inlier: float = 0.1  # metres from its wall, within which a point is matched
    iterations: int = 12  # of pairing points, at most; a good start needs two
    settled: float = 5e-3  # metres, and tenths of a radian, of a step that ends them
    normal_variance: float = 0.01  # radians squared: less spread than this is noise, not a corner
    loose_weight: float = 0.2  # of a point on no wall, such as a chair's leg or a hedge
    least_points: int = 15  # matched, under which a scan has seen nothing

    # Odometry
    stride: tuple[float, float] = (0.12, 0.1)  # after which a scan is matched: wheels do for less
    pause: int = SECOND  # after which one is matched anyway, as the robot may have been pushed
    keyframe: tuple[float, float] = (0.4, 0.4)  # neighbours still share most of their view
    local_keyframes: int = 20  # that a scan is matched against
    wheel_floor: tuple[float, float] = (0.02, 0.02)  # sigmas of the wheels over any step
    wheel_slip: tuple[float, float] = (0.1, 0.15)  # more for each metre, and each radian
    wheel_veer: float = 0.1  # radians more for each metre
    top_speed: float = 5.0  # metres a second; a faster step is a leap of the odometry's frame
    blind: float = 2.0  # metres between two scans, past which the local map is left behind
    poor_fit: float = 0.8  # of the last scan's share of matched points: other starts are tried
    no_fit: float = 0.4  # of that share, after those: the scan is passed over, once
    turns: tuple[float, ...] = (-0.7, -0.45, -0.2, 0.2, 0.45, 0.7)  # radians: those other starts
    unstored: int = 100  # indices skipped at a restart: more keyframes than a crash loses
    step_floor: tuple[float, float] = (0.01, 0.003)  # sigmas of errors that all beams share

    # Submaps
    submap_length: float = 13.0  # metres driven: enough to tell places apart, too few to bend
    submap_keyframes: int = 60  # at most, for a robot that turns more than it drives
    overlap: int = 2  # submaps that hold each keyframe, so that a place is well inside one
    parked: int = 20 * SECOND  # without a keyframe, after which the rest is sent as it is
    bearings: int = 1440  # in which free space is looked up: twice `beams`
    see_through: float = 0.2  # metres past a point that a beam must go to deny it
    most_points: int = 6000  # of a submap, which bounds its bytes and its matching
    most_cells: int = 800  # along a side: well over `submap_length` and `reach` twice

    # Closures
    coarse_cell: float = 0.3  # metres, of the search: within `capture`
    free_penalty: float = 0.75  # of a wall in the other's free space, against 1 for one that agrees
    rival: float = 0.8  # of the best alignment's score, from which another makes it ambiguous
    least_matches: int = 120  # points: 12 m of common wall
    most_conflicts: float = 0.08  # of the matches: doors and furniture move, walls do not
    # A match that the map foresaw had far fewer chances to fit by luck, so less will do.
    foreseen: tuple[float, float] = (3.0, 0.25)  # from the map's own answer: a loop's drift
    least_foreseen: int = 60  # matches
    most_foreseen_conflicts: float = 0.12
    most_unrest: float = 0.3  # more, at most, through places that conflict with themselves
    least_corner: float = 15.0  # points facing the weakest direction, which a bare corridor lacks
    correlated: float = 10.0  # neighbouring points that err as one
    closure_floor: tuple[float, float] = (0.03, 0.007)  # sigmas of a submap's own bending
    by_look: int = 8  # candidates for a new submap, by descriptor
    by_place: int = 5  # and by distance in the map
    near: float = 12.0  # metres between the centres of those
    moved: float = 0.5  # metres in the map, after which a submap is tried again: `capture`
    closures: int = 2  # kept of one shortlist for each hypothesis: more would repeat the same walls
    slice: float = 15_000.0  # nominal microseconds of matching, or of drawing, in a tick

    # Hypotheses of how one segment of submaps lies on another
    drift: tuple[float, float] = (0.75, 0.025)  # of scan odometry at worst, from submap to submap
    rigid: int = 4  # submaps each way, over which it usually stays within `capture`
    overlapping: float = 6.5  # metres between the centres of two that are laid together
    most_overall_conflicts: float = 0.25  # of the agreeing points, with pairs that drift has spoilt
    contender: float = 1 / 3  # of the most agreeing points, from which a hypothesis is a rival
    dirtier: float = 2.0  # times the best one's share of conflicts, that a rival must have
    unproven: int = 1000  # points added to that share at `most_conflicts`: few are clean by luck


TUNING = LaserTuning()
