"""The faults that a robot's own sensors show, and which of them stay latched until they are reset."""

from formation_mabo.arrays import wrap
from formation_mabo.estimation.latency import IN_BURSTS
from formation_mabo.estimation.localisation import MAX_CORRECTION, Localiser
from formation_mabo.faults import Fault, Kind
from formation_mabo.geometry import Pose, Velocity, distance
from formation_mabo.perception.scan_filter import ScanFilter
from formation_mabo.safety.consistency import FROZEN, ConsistencyCheck
from formation_mabo.safety.lidar_check import LidarCheck
from formation_mabo.scenario.schema import SafetySettings

SYNCHRONISE = "synchronise the clocks with chrony; if they are, look for a crowded Wi-Fi channel"
_ARM_AGAIN = "find the cause, then arm the fleet again"
_WITHOUT_FIX = 1.0
"""Metres that a robot may drive without a pose from AMCL, which normally publishes every 0.25 m."""
_FLIP = 0.7
"""Radians by which a localiser may correct the heading at once."""

SCAN_SILENT = Fault(Kind.SCAN, "its scan is silent", "look at the lidar's driver, and the network")
SCAN_STALE = Fault(
    Kind.SCAN,
    "its scans are stale: their stamps are old, or repeat",
    "restart the lidar's driver, and look at the network; if its clock was set, arm the fleet again",
)


class FaultMonitor:
    def __init__(self, safety: SafetySettings, localiser: Localiser, scans: ScanFilter) -> None:
        self._safety = safety
        self._localiser = localiser
        self._scans = scans
        absolute = None if localiser.by_odometry else localiser.absolute_history
        self.consistency = ConsistencyCheck(safety.reaction_time, localiser.wheel_history, absolute)
        self.lidar = LidarCheck()
        self._jumped: Fault | None = None
        self._bumped: Fault | None = None
        self._inconclusive = False
        """Whether its motion looked wrong just after a stall, which may have been the cause."""
        self._last_driven_pose: Pose | None = None
        localiser.on_jump = self._latch
        localiser.on_correction = self._check_correction

    def fault(self, now: float) -> Fault | None:
        return self.pose_fault(now) or self._bumped or self.scan_fault(now)

    def pose_fault(self, now: float) -> Fault | None:
        latched = self._jumped or self.consistency.fault
        return self._source_fault(now) or latched or (IN_BURSTS if self._inconclusive else None)

    def scan_fault(self, now: float) -> Fault | None:
        scans, timeout = self._scans, self._safety.scan_timeout
        if scans.taken_at is None or now - scans.taken_at <= timeout:
            return self.lidar.fault
        return SCAN_STALE if now - scans.arrived_at < timeout / 2 else SCAN_SILENT

    def on_command(self, command: Velocity, may_drive: bool, now: float) -> None:
        """With whatever the base is sent."""
        self.consistency.fault_detector.command(now, command)
        self._inconclusive = self._inconclusive and self._localiser.stalled_lately(now)
        if may_drive:
            self.check_motion(now)
        else:
            self.consistency.rest()

    def check_motion(self, now: float) -> None:
        """Only while the robot may drive."""
        self.consistency.evaluate()
        if self.consistency.fault and self._localiser.stalled_lately(now):
            self.consistency.clear()
            self._inconclusive = True
        self._last_driven_pose = self._localiser.pose

    def on_bump(self, what: str) -> None:
        """From a bumper or a cliff sensor."""
        self._bumped = Fault(Kind.BUMPED, what, "clear its way, then arm the fleet again")

    def reset(self, by_a_person: bool) -> None:
        """Unattended learning clears only the faults after which driving again does no harm."""
        if by_a_person or (self._jumped and self._jumped.kind is not Kind.DISAGREEMENT):
            self._jumped = None
        found = self.consistency.fault
        still_frozen = found is FROZEN and self._localiser.pose == self._last_driven_pose
        if by_a_person or (found and found.kind is not Kind.DISAGREEMENT and not still_frozen):
            self.consistency.clear()
        self._localiser.latency.resynchronise(by_a_person)
        self._localiser.base_clock.resynchronise(by_a_person)
        if by_a_person:
            self._bumped = None
            self.lidar.reset()
            # Only a person can tell a clock that was set back from scans that have become late.
            self._scans.clock.reset()

    def _source_fault(self, now: float) -> Fault | None:
        """Whether poses are invalid, missing or late. These faults end by themselves."""
        localiser = self._localiser
        source, pose = localiser.source, localiser.pose
        silent = now - localiser.received_at > self._safety.pose_timeout
        # A hidden marker is ridden out; wheels have no such excuse.
        if localiser.invalid and (localiser.by_odometry or silent):
            return localiser.invalid
        if silent:
            reason = f"{source} stopped" if localiser.has_received else f"no {source} arrives"
            remedy = "look at its driver, the network, and the computer's load"
            return localiser.why_silent(now) or Fault(Kind.POSE_MISSING, reason, remedy)
        if localiser.latency.delay > self._safety.pose_delay:
            reason = f"{source} is late by {localiser.latency.delay:.1f} s, or its clock is that far behind"
            return Fault(Kind.POSE_LATE, reason, SYNCHRONISE)
        if pose is None and localiser.stale_fix:
            reason = f"the pose from AMCL is {localiser.stale_fix:.0f} s old, and the robot may have moved since"
            return Fault(Kind.POSE_MISSING, reason, "call AMCL's request_nomotion_update, or use `localisation: tf`")
        if pose is None:
            return Fault(Kind.POSE_MISSING, "no pose from AMCL arrives", "give AMCL its initial pose")
        if localiser.last_fix and distance(pose, localiser.last_fix) > _WITHOUT_FIX:
            reason = f"AMCL has been silent for {_WITHOUT_FIX:g} m"
            return Fault(Kind.POSE_MISSING, reason, "look at AMCL and the lidar")
        return None

    def _check_correction(self, predicted: Pose, pose: Pose) -> None:
        step, turn = distance(predicted, pose), abs(wrap(pose[2] - predicted[2]))
        jump = f"jumped by {step:.2f} m, {turn:.1f} rad"
        if step <= MAX_CORRECTION and turn <= _FLIP:
            self.consistency.corrected(predicted, pose)
        elif self._localiser.by_odometry:
            remedy = "give AMCL the right pose, then arm the fleet again"
            self._latch(f"the pose from AMCL {jump}", Kind.DISAGREEMENT, remedy)
        else:
            # A localiser that has turned the robot round would send it off the wrong way.
            self._latch(f"{self._localiser.source} {jump}", Kind.DISAGREEMENT if turn > _FLIP else Kind.POSE_JUMPED)

    def _latch(self, reason: str, kind: Kind = Kind.POSE_JUMPED, remedy: str = _ARM_AGAIN) -> None:
        """The first cause stays, unless a later one needs a person to clear it and the first does not."""
        if self._jumped is None or (kind is Kind.DISAGREEMENT and self._jumped.kind is not Kind.DISAGREEMENT):
            self._jumped = Fault(kind, reason, remedy)
