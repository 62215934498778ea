"""The status topic, /diagnostics and the log, which all tell the same story."""

from __future__ import annotations

import re
import time
import traceback
from collections import deque

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from cord_ros.frontends.messages import header_message
from cord_ros.msg import LinkStatus, Status
from cord_ros.ros import qos
from cord_ros.ros.conversions import make
from cord_ros.ros.endpoints import publisher
from cord_ros.ros.node import hints
from cord_ros.ros.node.backend import Backend
from cord_ros.ros.node.body import Body
from cord_ros.ros.node.neighbours import RadioTopics
from cord_ros.ros.summary import about_closures, link_text, state_of

HINT_PERIOD = 3.0  # seconds; also the time that discovery is given at the start
START_UP = 10.0  # seconds in which silence is not worth a line in the log
LOG_PERIOD = 30.0  # seconds between two lines about one matter
_NOTES_REMEMBERED = 100  # so that one which comes and goes is logged once
_COUNTS = ("robot", "poses", "frame", "frame_robot", "kept", "rejected", "waiting", "bytes_sent")


class Health:
    def __init__(
        self, node: Node, backend: Backend, neighbours: RadioTopics, body: Body | None
    ) -> None:
        self._node, self._backend, self._neighbours, self._body = node, backend, neighbours, body
        self._status = publisher(node, Status, "status", qos.latched())
        self._diagnostics = publisher(node, DiagnosticArray, "/diagnostics", qos.stream(10))
        self._hints_due = time.monotonic() + HINT_PERIOD
        self._patient_until = time.monotonic() + START_UP
        self._hints: list[str] = []
        self._notes: list[str] = []  # of the laser front-end
        self._told: deque[str] = deque(maxlen=_NOTES_REMEMBERED)
        self._mismatches: list[str] = []
        self._failure = ("", 0.0)  # the last internal error, and until when it is shown
        self._quiet_until: dict[str, float] = {}
        self._logged_faults: dict[str, int] = {}

    def failed(self, error: Exception) -> None:
        """A defect must show, but one bad input or tick must not end the mission."""
        self._failure = (f"internal error: {error!r}", time.monotonic() + LOG_PERIOD)
        self._backend.note("internal error")
        if self._may_log("traceback"):
            self._node.get_logger().error("".join(traceback.format_exception(error)))

    def report(self, ticks: int) -> None:
        try:
            status = self._describe(ticks)
        except Exception as error:  # or the one defect that nobody could see would be this one
            self.failed(error)
            status = Status(robot=self._backend.robot, ticks=ticks, errors=[self._failure[0]])
        self._status.publish(status)
        if self._diagnostics.get_subscription_count():
            weak = self._body and any(link.state != LinkStatus.LIVE for link in status.links)
            name = self._node.get_fully_qualified_name()
            entry = _diagnosis(status, name, bool(self._hints or weak))
            self._diagnostics.publish(DiagnosticArray(header=status.header, status=[entry]))
        self._log(status)

    def _describe(self, ticks: int) -> Status:
        node, backend, now = self._node, self._backend, time.monotonic()
        view, settings = backend.status(), backend.config.node
        body = self._body
        rival = body.tf.rival() if body else None
        if now >= self._hints_due or self._hints:  # a hint goes as soon as its cause does
            self._hints_due = now + HINT_PERIOD
            inboxes = [self._neighbours.inbox, self._neighbours.hellos]
            inboxes = body.inputs.inboxes + inboxes if body else inboxes
            self._mismatches = [text for inbox in inboxes for text in hints.mismatches(node, inbox)]
            self._hints = []
            if body:  # a base station has no input, and expects robots to be away
                self._hints += hints.about_inputs(node, body.inputs, settings, view.poses)
                self._hints += hints.about_links(self._neighbours, view.links)
            self._hints += [*about_closures(view.kept, view.rejected), *filter(None, [rival])]
            self._hints += backend.laser.warnings if backend.laser else []
        self._notes = backend.laser.notes if backend.laser else []
        failure = self._failure[0] if now < self._failure[1] else ""
        errors = (*view.errors, *self._mismatches, backend.store_error, failure)
        return Status(
            header=header_message(make, node.get_clock().now().nanoseconds, settings.map_frame),
            **{name: int(getattr(view, name)) for name in _COUNTS},
            converged=bool(view.converged) and (backend.laser is None or backend.laser.idle),
            paused=backend.agent.paused,
            tentative=bool(view.tentative),
            ticks=ticks,
            inputs=body.inputs.taken if body else 0,
            revision=backend.revision,
            cost=float(view.cost),
            kinetic_energy=float(backend.agent.kinetic_energy()),
            noise_scale=float(view.noise_scale),
            links=[
                LinkStatus(
                    robot=int(link.robot),
                    state=int(link.state),
                    **{name: float(getattr(link, name)) for name in ("age", "loss", "round_trip")},
                )
                for link in view.links
            ],
            waiting_for=[*self._hints, *view.waiting_for, *(f"note: {n}" for n in self._notes)],
            errors=[error for error in errors if error],
            faults=list(view.faults),
            fault_counts=[int(count) for count in view.faults.values()],
        )

    def _log(self, status: Status) -> None:
        log = self._node.get_logger()
        for error in filter(self._may_log, status.errors):
            log.error(error)
        for note in self._notes:
            if note not in self._told:
                self._told.append(note)
                log.info(note)
        if time.monotonic() >= self._patient_until:
            for hint in self._hints:
                if self._may_log(re.sub(r"\b[0-9]+ of [0-9]+", "", hint)):  # counts make no news
                    log.warning(hint)
        for rule, count in zip(status.faults, status.fault_counts):
            if count != self._logged_faults.get(rule, 0) and self._may_log(rule):
                self._logged_faults[rule] = count
                log.warning(f"{rule} ({count} so far)")

    def _may_log(self, matter: str) -> bool:
        now = time.monotonic()
        self._quiet_until = {key: end for key, end in self._quiet_until.items() if end > now}
        if matter in self._quiet_until:
            return False
        self._quiet_until[matter] = now + LOG_PERIOD
        return True


def _diagnosis(status: Status, name: str, warning: bool) -> DiagnosticStatus:
    level = DiagnosticStatus.WARN if warning else DiagnosticStatus.OK
    values = {key: getattr(status, key) for key in ("converged", "tentative", "cost", *_COUNTS)}
    values |= {f"link to robot {link.robot}": link_text(link) for link in status.links}
    values |= {f"fault: {rule}": n for rule, n in zip(status.faults, status.fault_counts)}
    return DiagnosticStatus(
        level=DiagnosticStatus.ERROR if status.errors else level,
        name=name,
        message="; ".join([*status.errors, state_of(status), *status.waiting_for]),
        hardware_id=f"robot{status.robot}",
        values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
    )
