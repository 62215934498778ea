"""docs/node.md against the code. `python test/ros/test_reference.py` rewrites its table."""

import json
import re
from dataclasses import fields
from pathlib import Path

import pytest

from cord_ros import __version__
from cord_ros.formats.parameters import read_parameters
from cord_ros.ros.settings import GROUPS, Configuration, allowed
from cord_ros.ros.share import config_folder

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs/node.md"
TABLE = re.compile(r"^\| Parameter \|.*\n(?:\|.*\n)*", re.MULTILINE)
FIELDS = [field for kind in GROUPS for field in fields(kind)]


def table():
    rows = (
        f"| `{f.name}` | `{json.dumps(f.default)}` | {allowed(f)} | {f.metadata['doc']} |\n"
        for f in FIELDS
    )
    return "| Parameter | Default | Allowed | Meaning |\n|---|---|---|---|\n" + "".join(rows)


def test_the_parameter_table_is_up_to_date():
    assert TABLE.search(PAGE.read_text())[0] == table(), "run python test/ros/test_reference.py"


def test_no_two_settings_share_a_name():
    assert len({field.name for field in FIELDS}) == len(FIELDS)


@pytest.mark.parametrize("path", sorted(config_folder().rglob("*.yaml")), ids=lambda p: p.name)
def test_a_shipped_parameter_file_is_valid(path):
    defaults, values = {field.name: field.default for field in FIELDS}, read_parameters(path)
    assert values.keys() <= defaults.keys()
    Configuration.of(defaults | values)


def test_the_package_states_one_version():
    assert f"<version>{__version__}</version>" in (ROOT / "package.xml").read_text()


def test_every_topic_and_service_is_in_the_reference(lab):
    lab.start(datum="0,0,0", map_voxel=0.5).call("resume")
    (base := lab.start("/b", base=True)).call("resume")
    # DDS can connect a node's services before it lists the node.
    base.until(
        lambda: {("cord", "/r"), ("cord", "/b")} <= {*lab.node.get_node_names_and_namespaces()}
    )
    names = [
        name
        for listing in ("publisher", "subscriber", "service")
        for space in ("/r", "/b")
        for name, _ in getattr(lab.node, f"get_{listing}_names_and_types_by_node")("cord", space)
        if "parameter" not in name and not name.endswith(("rosout", "get_type_description"))
    ]
    short = {
        re.sub(r"^/[rb]/(cord(?=/))?|[0-9]+$", lambda m: "~" * bool(m[1]), name) for name in names
    }
    assert len(short) >= 19
    assert [name for name in short if f"`{name}" not in PAGE.read_text()] == []


if __name__ == "__main__":
    PAGE.write_text(TABLE.sub(lambda _: table(), PAGE.read_text()))
