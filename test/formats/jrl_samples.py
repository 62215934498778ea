"""Small JRL missions, as the JSON that they are."""

import json

import numpy as np

START = 1_700_000_000 * 10**9


def key(name):
    return ord(name[0]) << 56 | int(name[1:])


def pose3(x, y=0.0):
    return {"type": "Pose3", "translation": [x, y, 0.0], "rotation": [1.0, 0.0, 0.0, 0.0]}


def covariance(*variances):
    return np.diag(variances or [1e-4] * 3 + [1e-2] * 3).ravel().tolist()


def between(source, target, x, y=0.0):
    ends = {"key1": key(source), "key2": key(target)}
    return {
        "type": "BetweenFactorPose3",
        **ends,
        "measurement": pose3(x, y),
        "covariance": covariance(),
    }


def prior(name, x, y=0.0):
    return {
        "type": "PriorFactorPose3",
        "key": key(name),
        "prior": pose3(x, y),
        "covariance": covariance(),
    }


def parting(steps=6, seconds=1.0):
    """Robots a and b drive side by side, 2 m apart, and b then veers off out of any radio's range.

    Only b is told the closures. a's odometry runs 1% long.
    """
    lists, truth = {}, {}
    for name in "ab":
        y = [0.0 if name == "a" else 2.0 + 300.0 * (i > steps // 2) for i in range(steps + 1)]
        truth[name] = [
            {"key": key(f"{name}{i}"), **pose3(10.0 + i, y[i])} for i in range(steps + 1)
        ]
        entries = [[prior(f"{name}0", 10.0, y[0])]]
        for i in range(1, steps + 1):
            step = 1.01 if name == "a" else 1.0
            entries.append([between(f"{name}{i - 1}", f"{name}{i}", step, y[i] - y[i - 1])])
            if name == "b":
                entries[-1].append(between(f"a{i}", f"b{i}", 0.0, y[i]))
        lists[name] = [
            {"stamp": START + round(i * seconds * 1e9), "measurements": entry}
            for i, entry in enumerate(entries)
        ]
    return {"name": "parting", "robots": [97, 98], "measurements": lists, "groundtruth": truth}


def written(folder, mission, name="mission.jrl"):
    (folder / name).write_text(json.dumps(mission))
    return folder / name
