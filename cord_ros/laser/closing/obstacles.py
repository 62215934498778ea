"""Why two robots' maps are still apart, and what would join them, in words for the user."""

from __future__ import annotations

from enum import IntEnum


class Obstacle(IntEnum):
    """The later ones are nearer to a merge."""

    NO_SUBMAP = 0
    NO_MATCH = 1
    CONFLICTING = 2
    ONE_MATCH = 3
    AMBIGUOUS = 4
    NONE = 5


_SHARE = "Drive one through about 10 m that the other has mapped, past a corner or a door"
_EXPLANATIONS = {
    Obstacle.NO_SUBMAP: (
        "no submap of robot {other} has arrived. It sends one after 6.5 m of driving, if it runs "
        "frontend:=laser and is in reach"
    ),
    Obstacle.NO_MATCH: f"none of their submaps match. {_SHARE}",
    Obstacle.CONFLICTING: (
        f"some places look alike, but the walls around them conflict, so they differ. {_SHARE}"
    ),
    Obstacle.ONE_MATCH: (
        "only one pair of their submaps matches, and it takes two. Drive one of them a few metres "
        "further along the other's route"
    ),
    Obstacle.AMBIGUOUS: (
        "their maps fit together in more than one way, as places look alike. Drive both past "
        "something that the building has only once, or give each its start_pose"
    ),
    Obstacle.NONE: (
        "their submaps match, but the back-end has not accepted the closures yet. If that lasts, "
        "drive one further along the other's route"
    ),
}


def explained(robot: int, other: int, obstacle: Obstacle) -> str:
    first, second = sorted((robot, other))
    return f"Robots {first} and {second} are apart: {_EXPLANATIONS[obstacle].format(other=other)}."
