"""The documents of the coarse level, as they travel.

Of their floats, only the zeros of a planar graph are worth the time to deflate.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cord_ros.arrays import Ints, Records, locate, table
from cord_ros.geometry import so3
from cord_ros.solver.basis import GROUND, Basis
from cord_ros.solver.coarse import Stiffness
from cord_ros.team.radio import wire
from cord_ros.team.radio.wire import Malformed

HEAD = np.dtype(
    [
        ("layout", "<u4"),  # which of its bases the robot used
        ("knots", "<u2"),
        ("stiffness", "<i8"),  # the version of its Stiffness document, or 0
        ("centre", "<f8", 3),  # wrenches are about this point
        ("cost", "<f8"),  # chi2 of the edges that it answers for
        ("change", "<f8"),  # since the last round
        ("decrement", "<f4"),
        ("motion", "<f4"),
        ("gain", "<f4"),
        ("scale_in_use", "<f4"),
        ("scale", "<f4"),  # as its own closures have it
        ("loops", "<u4"),  # behind `scale`
        ("tail_in_use", "<f4"),
        ("misfit", "<f4"),  # `cost`, less that of closures on trial
        ("kept", "<u4"),  # closures behind `misfit`
        ("grounded", "<u4"),  # priors, and kept closures with robots that are held still
        ("disturbed", "?"),  # its problem changed, so `change` says nothing
        ("busy", "?"),
    ]
)
TIE = np.dtype([("robot", "<u2"), ("layout", "<u4"), ("kept", "<u4"), ("evidence", "<f4")])
FORCE = np.dtype([("knot", "<i4"), ("wrench", "<f8", 6)])
ANCHOR = np.dtype([("knot", "<i4"), ("motion", "<f8", 7)])
RIVAL = np.dtype(
    [
        ("robot", "<u2"),
        ("evidence", "<f4"),
        ("frame", "<i8"),
        ("point", "<f8", 3),
        ("motion", "<f8", 7),
    ]
)

_BLOCK = np.dtype([("pair", "<i4", 2), ("offset", "<f4", 3), ("block", "<f4", (6, 6))])
_CENTRE = np.dtype([("centre", "<f8", 3)])
_LAYOUT = np.dtype([("layout", "<u4")])
_BLEND = np.dtype([("index", "<u4"), ("knot", "<i4"), ("blend", "<f2", (6, 6))])


@dataclass(frozen=True)
class Summary:
    """What one robot tells the whole team in a round. It holds no pose and no measurement."""

    head: Records  # one row
    ties: Records  # the neighbours that it steps with
    gradient: Records
    anchors: Records  # the motion that would bring a frame's defining pose back home
    rivals: Records  # rejected closures that agree with one another

    def encode(self) -> bytes:
        tables = [self.head, self.ties, self.gradient, self.anchors, self.rivals]
        return wire.pack(tables, squeeze=not self.gradient["wrench"].all())

    @classmethod
    def decode(cls, document: bytes) -> Summary:
        summary = cls(*wire.unpack(document, [HEAD, TIE, FORCE, ANCHOR, RIVAL]))
        motions = np.concatenate([summary.anchors["motion"], summary.rivals["motion"]])
        if len(summary.head) != 1 or not (np.abs(so3.norm(motions[:, 3:]) - 1) < 1e-6).all():
            raise Malformed("summary")
        return summary


def encode_stiffness(share: Stiffness) -> bytes:
    blocks = table(_BLOCK, pair=share.pairs, offset=share.offsets, block=share.blocks)
    return wire.pack(
        [table(_CENTRE, centre=share.centre[None]), blocks], squeeze=not share.blocks.all()
    )


def decode_stiffness(document: bytes) -> Stiffness:
    centre, blocks = wire.unpack(document, [_CENTRE, _BLOCK])
    if len(centre) != 1 or ((blocks["pair"] < 0) | (blocks["pair"] > GROUND)).any():
        raise Malformed("stiffness")
    return Stiffness(
        blocks["pair"].astype(np.int64), blocks["block"], blocks["offset"], centre["centre"][0]
    )


def encode_basis(layout: int, indices: Ints, basis: Basis) -> bytes:
    rows = table(_BLEND, index=indices, knot=basis.knot, blend=np.clip(basis.blend, -6e4, 6e4))
    return wire.pack([table(_LAYOUT, layout=[layout]), rows])


def decode_basis(document: bytes, robot: int, indices: Ints) -> tuple[int, Basis]:
    """The layout, and the basis of these poses. Any that it leaves out are grounded."""
    layout, rows = wire.unpack(document, [_LAYOUT, _BLEND])
    if len(layout) != 1 or ((rows["knot"] >> 16 != robot) & (rows["knot"] != GROUND)).any():
        raise Malformed("basis")
    basis = Basis.grounded(len(indices))
    at, found = locate(rows["index"], indices)
    basis.knot[found], basis.blend[found] = rows["knot"][at[found]], rows["blend"][at[found]]
    return int(layout["layout"][0]), basis
