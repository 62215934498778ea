"""Submaps: their bytes, their matching and their grid."""

import zlib
from functools import cache

import numpy as np
import pytest
from laser.scenes import CORRIDOR, QUICK, ROUND, error_of, rooms, submap_of, tour

from cord_ros.laser.mapping import codec
from cord_ros.laser.mapping.grid import FREE, OCCUPIED, UNKNOWN, draw
from cord_ros.laser.matching.descriptor import describe
from cord_ros.laser.matching.pairs import confirm, match
from cord_ros.laser.matching.search import Shape
from cord_ros.laser.matching.surface import Surface
from cord_ros.laser.plane import Pose
from cord_ros.sim.lidar import box, route
from cord_ros.support.work import finish

HALL = box(-5 - 3j, 5 + 3j)


@cache
def there():
    return submap_of(rooms().walls, tour(ROUND[:3]))


@cache
def back():
    return submap_of(rooms().walls, tour(ROUND[2::-1]), seed=1)


def test_a_submap_survives_its_bytes():
    submap = there()[0]
    data = codec.encode(submap)
    copy = codec.decode(data)
    assert len(data) < 4000
    assert np.abs(copy.surface.points - submap.surface.points).max() < 0.0075
    assert np.abs(copy.surface.normals - submap.surface.normals).max() < 0.013
    assert (copy.free == submap.free).all() and copy.corner == pytest.approx(submap.corner)
    assert (copy.anchor, copy.first, copy.last) == (submap.anchor, submap.first, submap.last)


def test_damaged_bytes_are_refused_or_make_a_submap_that_can_be_used():
    random, data, refused = np.random.default_rng(0), codec.encode(there()[0]), 0
    sound = Shape(there()[0])
    for trial in range(120):
        raw = bytearray(zlib.decompress(data[2:]) if trial % 3 else data)
        for at in random.integers(40 if trial % 3 == 1 else len(raw), size=3):
            raw[at] = random.integers(256)
        raw = raw[: random.integers(len(raw))] if trial % 10 == 0 else raw
        try:
            submap = codec.decode(codec.TAG + zlib.compress(raw) if trial % 3 else bytes(raw))
        except ValueError:
            refused += 1
            continue
        assert np.isfinite(describe(submap.surface.walls)).all()
        match(sound, Shape(submap))
        assert finish(draw([(submap, submap.step)])).cells.size
    assert 60 < refused < 120
    with pytest.raises(ValueError, match="length"):
        codec.decode(codec.TAG + zlib.compress(bytes(10**7)))


def test_two_drives_in_opposite_directions_match_within_the_stated_covariance():
    (a, at_a), (b, at_b) = there(), back()
    found = match(Shape(a), Shape(b))
    error = error_of(at_a.to(at_b), found.pose)
    assert np.abs(error).max() < 0.04
    assert error @ np.linalg.solve(found.covariance, error) < 8


def test_the_same_place_looks_more_alike_than_another_and_only_it_matches():
    other = submap_of(rooms(5).walls, tour(ROUND[:3], seed=5))[0]
    a, b, c = (describe(s.surface.walls) for s in (there()[0], back()[0], other))
    assert a @ b > max(a @ c, b @ c)
    walls, pose = other.surface.walls, Pose(3 - 1j, 1.0)
    assert c @ describe(Surface(pose.apply(walls.points), pose.turn * walls.normals)) > 0.999
    assert match(Shape(there()[0]), Shape(other)) is None


@pytest.mark.parametrize("walls", [CORRIDOR, HALL], ids=["corridor", "symmetric hall"])
def test_a_place_that_fits_in_several_ways_gives_no_closure(walls):
    a, b = (submap_of(walls, route([-4 + 0j, 4 + 0j], QUICK), seed)[0] for seed in (0, 1))
    assert len(a.surface.walls.points) > 200
    assert match(Shape(a), Shape(b)) is None


def test_a_corridor_where_the_map_expects_it_is_held_across_and_left_free_along():
    poses = route([-4 + 0j, 4 + 0j], QUICK)
    (a, at_a), (b, at_b) = (submap_of(CORRIDOR, poses, seed) for seed in (0, 1))
    true = at_a.to(at_b)
    found = confirm(Shape(a), Shape(b), true.then(Pose(0.5 + 0.3j, 0.02)))
    assert error_of(true, found.pose)[1:] == pytest.approx(0, abs=0.02)
    along, across, _ = np.sqrt(np.diag(found.covariance))
    assert along > 3 and across < 0.1 and not found.sure
    assert confirm(Shape(a), Shape(b), true.then(Pose(1j))) is None


def test_the_grid_has_thin_closed_walls_and_none_of_the_people():
    poses = route([-4 + 0j, 4 + 0.5j], QUICK)
    grid = finish(draw([submap_of(HALL, poses, seed) for seed in range(3)]))
    x, y, _ = grid.walls().T
    off = np.minimum(abs(abs(x) - 5), abs(abs(y) - 3))
    assert (off > 0.11).sum() <= 1 and off.max() < 0.2  # no beam goes far past someone at a wall

    def cells(points):
        places = (points - grid.origin) / grid.resolution
        rows = places.imag.astype(int).clip(0, len(grid.cells) - 1)
        return grid.cells[rows, places.real.astype(int)]

    along = np.arange(-4.7, 4.7, 0.05)
    across = cells(along[:, None] + 1j * np.arange(2.875, 3.2, 0.05))
    assert (across == OCCUPIED).any(axis=1).all()
    assert (cells(along + 2.7j) == FREE).all()
    assert set(np.unique(grid.cells)) <= {FREE, OCCUPIED, UNKNOWN}
