"""A graph as a bag of `factors` topics, with the graph's own ids beside them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cord_ros.factors.batch import Factors
from cord_ros.factors.observations import Observations
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats.bags.bag import Bag, BagWriter
from cord_ros.formats.bags.message_types import make
from cord_ros.frontends.messages import factors_to_messages
from cord_ros.frontends.observed import TOPICS, to_messages
from cord_ros.support.arrays import locate

_IDS_TOPIC, _IDS_TYPE = "/cord/pose_ids", "std_msgs/msg/UInt64MultiArray"  # key, id, key, id, ...
_START = 10**9  # ROS takes a time of zero for no time
_LEAD_IN = 2.0  # seconds for DDS to connect a player, which loses what it sends before


def write_bag(
    path: Path,
    graph: PoseGraph,
    batches: Iterable[tuple[float, int, Factors | Observations]],
    storage: str,
) -> None:
    """`batches` are the graph's measurements, each with its time in seconds and its robot."""
    with BagWriter(path, storage) as bag:
        write_ids(bag, graph, _START)
        for seconds, robot, factors in batches:
            time = _START + round((_LEAD_IN + seconds) * 1e9)
            if isinstance(factors, Observations):
                sent = [(TOPICS[kind], m) for kind, m in to_messages(make, factors, time)]
            else:
                sent = [("factors", m) for m in factors_to_messages(make, factors, time)]
            for topic, message in sent:
                bag.write_message(f"/robot{robot}/{topic}", time, message)


def write_ids(bag: BagWriter, graph: PoseGraph, time: int) -> None:
    pairs = np.column_stack([graph.keys.astype(np.uint64), graph.ids]).ravel()
    layout = make("std_msgs/msg/MultiArrayLayout", dim=[], data_offset=0)
    bag.write_message(_IDS_TOPIC, time, make(_IDS_TYPE, layout=layout, data=pairs))


def with_stored_ids(graph: PoseGraph, bags: Sequence[Bag]) -> PoseGraph:
    """The graph under the ids that `write_ids` kept, if they cover it."""
    for bag in bags:
        streams = [s for s in bag.contents()[0] if (s.topic, s.type) == (_IDS_TOPIC, _IDS_TYPE)]
        for message in bag.messages(streams):
            with message.decoded() as content:
                keys, ids = np.reshape(content.data, (-1, 2)).T
            rows, found = locate(keys.astype(np.int64), graph.keys)
            if found.all() and len(np.unique(ids)) == len(ids):
                return replace(graph, ids=ids[rows])
    return graph
