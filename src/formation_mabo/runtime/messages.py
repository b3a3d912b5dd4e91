"""The Python types that stand for ROS messages on the bus. `ros.transport.codecs` converts them."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel

from formation_mabo.arrays import Array
from formation_mabo.control.message import Block
from formation_mabo.estimation.frames.frame_tree import Link
from formation_mabo.estimation.plausibility import ON_THE_FLOOR, Attitude
from formation_mabo.geometry import Pose, Velocity
from formation_mabo.perception.scan import Scan
from formation_mabo.runtime.bus import MessageType

Model = TypeVar("Model", bound=BaseModel)

WORLD = "world"


class FloatArray(NamedTuple):
    values: Array
    layout: tuple[Block, ...] = ()
    """For people who read the topic. It is not decoded."""


class StampedPose(NamedTuple):
    stamp: float
    frame: str
    pose: Pose
    """A quaternion of zeros gives a yaw of NaN."""
    attitude: Attitude = ON_THE_FLOOR
    uncertainty: float = 0.0
    """The position's standard deviation in its worst direction, m. Zero if the message has no covariance."""


class Odometry(NamedTuple):
    stamp: float
    frame: str
    child_frame: str
    pose: Pose
    velocity: Velocity


class Twist(NamedTuple):
    velocity: Velocity
    stamp: float = 0.0


class LaserScan(NamedTuple):
    stamp: float
    frame: str
    scan: Scan


class BatteryState(NamedTuple):
    percentage: float
    """In whatever scale its driver uses."""
    voltage: float
    present: bool


class OccupancyGrid(NamedTuple):
    frame: str
    origin: Pose
    resolution: float
    width: int
    height: int
    data: Any


class Diagnosis(NamedTuple):
    values: Mapping[str, object]
    error: str = ""
    warning: str = ""


class DiagnosticStatus(NamedTuple):
    stamp: float
    name: str
    hardware_id: str
    diagnosis: Diagnosis


class ParameterEvent(NamedTuple):
    node: str
    changed: Mapping[str, Any]


class Reply(NamedTuple):
    success: bool
    message: str = ""


BOOL = MessageType[bool]("std_msgs/msg/Bool")
INTEGER = MessageType[int]("std_msgs/msg/Int64")
STRING = MessageType[str]("std_msgs/msg/String")
FLOAT_ARRAY = MessageType[FloatArray]("std_msgs/msg/Float64MultiArray")
TIME = MessageType[float]("rosgraph_msgs/msg/Clock")
TWIST = MessageType[Twist]("geometry_msgs/msg/Twist")
TWIST_STAMPED = MessageType[Twist]("geometry_msgs/msg/TwistStamped")
POSE_STAMPED = MessageType[StampedPose]("geometry_msgs/msg/PoseStamped")
POSE_WITH_COVARIANCE = MessageType[StampedPose]("geometry_msgs/msg/PoseWithCovarianceStamped")
POSE_ARRAY = MessageType[list[Pose]]("geometry_msgs/msg/PoseArray")
ODOMETRY = MessageType[Odometry]("nav_msgs/msg/Odometry")
OCCUPANCY_GRID = MessageType[OccupancyGrid]("nav_msgs/msg/OccupancyGrid")
LASER_SCAN = MessageType[LaserScan]("sensor_msgs/msg/LaserScan")
BATTERY_STATE = MessageType[BatteryState]("sensor_msgs/msg/BatteryState")
DIAGNOSTIC = MessageType[DiagnosticStatus]("diagnostic_msgs/msg/DiagnosticArray")
PARAMETER_EVENT = MessageType[ParameterEvent]("rcl_interfaces/msg/ParameterEvent")
TRANSFORMS = MessageType[list[Link]]("tf2_msgs/msg/TFMessage")
HAZARDS = MessageType[list[str]]("irobot_create_msgs/msg/HazardDetectionVector")
"""The names of the types of its detections, such as `BUMP`."""


def json_of(model: type[Model]) -> MessageType[Model]:
    """Pure Python cannot define a ROS message, so the project's own travel as JSON."""
    return MessageType(STRING.name, model)
