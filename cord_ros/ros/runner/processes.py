"""Node processes that cannot outlive whoever started them."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import yaml

from cord_ros.errors import CordError
from cord_ros.ros.runner.roster import Member

_GRACE = 20.0  # seconds for a node to end its tick and store its state


class NodeProcess:
    """`wrapper` is a command to run the node under. `keep_state` lasts until it is closed."""

    def __init__(
        self, member: Member, wrapper: Sequence[str] = (), keep_state: bool = False
    ) -> None:
        self.member = member
        self._folder = tempfile.TemporaryDirectory(prefix="cord-")
        parameters, self._log = Path(self._folder.name, "p.yaml"), Path(self._folder.name, "log")
        state = {"state_directory": str(Path(self._folder.name, "state"))} if keep_state else {}
        tree = {"/**": {"ros__parameters": state | member.parameters}}
        parameters.write_text(yaml.dump(tree, Dumper=_Dumper))
        command = [*wrapper, sys.executable, "-m", "cord_ros.ros.runner.tethered", "--ros-args"]
        command += ["--params-file", str(parameters), "--remap", f"__ns:={member.namespace}"]
        self._command = [*command, "--disable-external-lib-logs"]
        self.process = self._start()

    def _start(self) -> subprocess.Popen[bytes]:
        with self._log.open("wb") as log:
            return subprocess.Popen(
                self._command,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                cwd=Path(__file__).parents[3],  # `-m` imports from there: this same cord_ros
                start_new_session=True,  # Ctrl-C is for the parent, which then ends the nodes
            )

    @property
    def log(self) -> str:
        return self._log.read_text(errors="replace")

    def check(self, remark: str = "") -> None:
        if (code := self.process.poll()) is not None:
            last = "\n".join(self.log.splitlines()[-15:])
            where = self.member.namespace
            raise CordError(f"the node in {where} ended with code {code}{remark}\n{last}")

    def restart(self) -> None:
        """After it has ended."""
        self.release()
        self.process = self._start()

    def release(self) -> None:
        """Tell it to end, without waiting."""
        if self.process.stdin:
            self.process.stdin.close()

    def close(self) -> None:
        self.release()
        try:
            self.process.wait(_GRACE)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self.process.kill()
            self.process.wait()
            self._folder.cleanup()


class _Dumper(yaml.SafeDumper):
    """Quotes all text: ROS would take a bare `y` or `1e3` for a value of another type."""


_Dumper.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, style='"')
)


@contextmanager
def running(members: Iterable[Member], keep_state: bool = False) -> Iterator[list[NodeProcess]]:
    nodes: list[NodeProcess] = []
    with ExitStack() as stack:
        try:
            for member in members:
                nodes.append(NodeProcess(member, keep_state=keep_state))
                stack.callback(nodes[-1].close)
            yield nodes
        finally:
            for node in nodes:
                node.release()
