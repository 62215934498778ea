"""Small graphs as text, and comparisons of what is read from them."""

import numpy as np

from cord_ros.formats.graphs.read import read_graph

UNIT_3D = "1 0 0 0 0 0 1 0 0 0 0 1 0 0 0 1 0 0 1 0 1"
SQUARE = """\
VERTEX_SE2 0 0 0 0
VERTEX_SE2 1 1.5 0 1.5707963
VERTEX_SE2 2 1.5 1.5 3.1415926
VERTEX_SE2 3 0 1.5 -1.5707963
EDGE_SE2 0 1 1.5 0.02 1.57 100.5 1 2 200 3 400
EDGE_SE2 1 2 1.48 0 1.58 100.5 1 2 200 3 400
EDGE_SE2 2 3 1.5 -0.01 1.56 100.5 1 2 200 3 400
EDGE_SE2 3 0 1.52 0 1.57 100.5 1 2 200 3 400
"""
CSV = """\
robot_src,pose_src,robot_dst,pose_dst,qx,qy,qz,qw,tx,ty,tz,kappa,tau,is_known_inlier,weight
0,0,0,1,0,0,0.6,0.8,1.5,0,0,10000,100,1,1
1,0,1,1,0,0,0,1,2.5,0,0,10000,100,1,1
1,1,0,0,0,0,0,1,0,-3.5,0,10000,100,0,0.001
"""


def symbol(letter, index):
    return ord(letter) << 56 | index


def step(src, dst, x=1.0):
    return f"EDGE_SE2 {src} {dst} {x} 0 0 1 0 0 1 0 1\n"


def read(folder, content, robots=None, name="graph.g2o"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_graph(path, robots)


def assert_same(one, other, tolerance=1e-12):
    np.testing.assert_array_equal(one.keys, other.keys)
    for name in ("kind", "src", "dst", "measurement", "information"):
        a, b = getattr(one.factors, name), getattr(other.factors, name)
        np.testing.assert_allclose(a, b, rtol=tolerance, atol=tolerance, err_msg=name)
