"""Converts between the bus's Python types (`runtime.messages`) and rclpy's messages."""

from array import array
from collections.abc import Callable, Mapping
from importlib import import_module
from math import cos, isnan, sin
from typing import Any, NamedTuple

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Point, Pose, PoseArray, PoseWithCovarianceStamped, Quaternion, TransformStamped
from nav_msgs.msg import OccupancyGrid
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter, parameter_value_to_python
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import BatteryState, LaserScan
from std_msgs.msg import Bool, Header, Int64, String
from std_srvs.srv import Empty, SetBool, Trigger

from formation_mabo import geometry
from formation_mabo.arrays import yaw_of
from formation_mabo.estimation.frames.frame_tree import Link, Transform
from formation_mabo.estimation.localisation import largest_deviation
from formation_mabo.estimation.plausibility import attitude_of
from formation_mabo.perception.scan import Scan
from formation_mabo.ros.transport import cdr
from formation_mabo.runtime import messages
from formation_mabo.runtime.bus import MessageType

_HAZARDS = ("BUMP", "CLIFF", "WHEEL_DROP")


def _one_way(message: Any) -> Any:
    raise TypeError(f"{type(message).__name__} is converted only in the other direction")


class Codec(NamedTuple):
    encode: Callable[[Any], Any] = _one_way
    decode: Callable[[Any], Any] = _one_way
    raw: bool = False
    """Whether both work on serialised bytes."""


class ServiceCodec(NamedTuple):
    request: Codec
    response: Codec


def ros_type(name: str) -> Any:
    """Raises ImportError if its package is missing."""
    package, folder, kind = name.split("/")
    return getattr(import_module(f"{package}.{folder}"), kind)


def codec_of(kind: MessageType[Any]) -> Codec:
    if model := kind.model:
        return Codec(
            lambda content: String(data=content.model_dump_json()), lambda text: model.model_validate_json(text.data)
        )
    if kind.name in cdr.WRITERS:
        return Codec(cdr.WRITERS[kind.name], cdr.reader(kind.name, ros_type(kind.name)), raw=True)
    return _CODECS[kind.name]


def seconds_of(stamp: Any) -> float:
    return float(stamp.sec + 1e-9 * stamp.nanosec)


def stamp_at(seconds: float) -> Any:
    whole, rest = cdr.stamp_parts(seconds)
    return Time(sec=whole, nanosec=rest)


def pose_of(pose: Any) -> geometry.Pose:
    return pose.position.x, pose.position.y, yaw_of(pose.orientation)


def quaternion_of(yaw: float) -> Any:
    return Quaternion(w=0.0) if isnan(yaw) else Quaternion(z=sin(yaw / 2), w=cos(yaw / 2))


def _pose(pose: geometry.Pose, height: float = 0.0) -> Any:
    return Pose(position=Point(x=float(pose[0]), y=float(pose[1]), z=height), orientation=quaternion_of(pose[2]))


def _header(stamp: float, frame: str = "") -> Any:
    return Header(stamp=stamp_at(stamp), frame_id=frame)


def _data(message: Any) -> Any:
    return message.data


_XX, _XY, _YY = 0, 1, 7
"""Of a pose's covariance, which is six by six."""


def _encode_estimate(estimate: messages.StampedPose) -> Any:
    message = PoseWithCovarianceStamped(header=_header(estimate.stamp, estimate.frame))
    message.pose.pose = _pose(estimate.pose, estimate.attitude.height)
    message.pose.covariance[_XX] = message.pose.covariance[_YY] = estimate.uncertainty**2
    return message


def _decode_estimate(message: Any) -> messages.StampedPose:
    pose, header = message.pose.pose, message.header
    attitude = attitude_of(pose.position.z, pose.orientation)
    uncertainty = largest_deviation(*(float(message.pose.covariance[index]) for index in (_XX, _XY, _YY)))
    return messages.StampedPose(seconds_of(header.stamp), header.frame_id, pose_of(pose), attitude, uncertainty)


def _encode_scan(stamped: messages.LaserScan) -> Any:
    scan = stamped.scan
    return LaserScan(
        header=_header(stamped.stamp, stamped.frame),
        angle_min=scan.first_angle,
        angle_max=scan.first_angle + scan.angle_step * (len(scan.ranges) - 1),
        angle_increment=scan.angle_step,
        time_increment=scan.time_step,
        range_min=scan.range_min,
        range_max=scan.range_max,
        ranges=array("f", scan.ranges.astype("float32").tobytes()),
    )


def _decode_scan(message: Any) -> messages.LaserScan:
    ranges = np.frombuffer(message.ranges, dtype=np.float32)
    scan = Scan(
        message.angle_min, message.angle_increment, ranges, message.range_min, message.range_max, message.time_increment
    )
    return messages.LaserScan(seconds_of(message.header.stamp), message.header.frame_id, scan)


def _decode_grid(message: OccupancyGrid) -> messages.OccupancyGrid:
    info = message.info
    x, y, yaw = pose_of(info.origin)
    # Publishers that never turn a map may leave its quaternion at zero.
    origin = (x, y, 0.0 if isnan(yaw) else yaw)
    frame = message.header.frame_id
    return messages.OccupancyGrid(frame, origin, info.resolution, info.width, info.height, message.data)


def _encode_diagnostic(entry: messages.DiagnosticStatus) -> Any:
    values, error, warning = entry.diagnosis
    status = DiagnosticStatus(name=entry.name, hardware_id=entry.hardware_id, message=error or warning or "ok")
    if error or warning:
        status.level = DiagnosticStatus.ERROR if error else DiagnosticStatus.WARN
    status.values = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
    return DiagnosticArray(header=_header(entry.stamp), status=[status])


def _decode_event(event: Any) -> messages.ParameterEvent:
    changed = {each.name: parameter_value_to_python(each.value) for each in event.changed_parameters}
    return messages.ParameterEvent(event.node, changed)


def _encode_transforms(links: list[Link]) -> Any:
    message = ros_type(messages.TRANSFORMS.name)()
    for link in links:
        entry = TransformStamped(header=_header(link.stamp, link.parent), child_frame_id=link.child)
        shift, turn = entry.transform.translation, entry.transform.rotation
        shift.x, shift.y, shift.z = link.transform.translation
        turn.x, turn.y, turn.z, turn.w = link.transform.rotation
        message.transforms.append(entry)
    return message


def _decode_transforms(message: Any) -> list[Link]:
    links = []
    for entry in message.transforms:
        shift, turn = entry.transform.translation, entry.transform.rotation
        transform = Transform((shift.x, shift.y, shift.z), (turn.x, turn.y, turn.z, turn.w))
        # tf2 ignores the leading slash of ROS 1's names too.
        parent, child = entry.header.frame_id.removeprefix("/"), entry.child_frame_id.removeprefix("/")
        links.append(Link(parent, child, transform, seconds_of(entry.header.stamp)))
    return links


def _decode_hazards(message: Any) -> list[str]:
    return [name for name in _HAZARDS if any(each.type == getattr(each, name) for each in message.detections)]


def _encode_parameters(values: Mapping[str, Any]) -> Any:
    parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
    return SetParametersAtomically.Request(parameters=parameters)


def _reply_codec(service: Any) -> Codec:
    return Codec(
        lambda reply: service.Response(success=reply.success, message=reply.message),
        lambda response: messages.Reply(response.success, response.message),
    )


def _empty_codec(kind: Any) -> Codec:
    return Codec(lambda _: kind(), lambda _: None)


_CODECS = {
    messages.BOOL.name: Codec(lambda value: Bool(data=value), _data),
    messages.INTEGER.name: Codec(lambda value: Int64(data=value), _data),
    messages.STRING.name: Codec(lambda value: String(data=value), _data),
    messages.TIME.name: Codec(lambda seconds: Clock(clock=stamp_at(seconds))),
    messages.POSE_WITH_COVARIANCE.name: Codec(_encode_estimate, _decode_estimate),
    messages.POSE_ARRAY.name: Codec(
        lambda poses: PoseArray(poses=list(map(_pose, poses))), lambda message: list(map(pose_of, message.poses))
    ),
    messages.OCCUPANCY_GRID.name: Codec(decode=_decode_grid),
    messages.LASER_SCAN.name: Codec(_encode_scan, _decode_scan),
    messages.BATTERY_STATE.name: Codec(
        lambda battery: BatteryState(**battery._asdict()),
        lambda message: messages.BatteryState(message.percentage, message.voltage, message.present),
    ),
    messages.DIAGNOSTIC.name: Codec(_encode_diagnostic),
    messages.PARAMETER_EVENT.name: Codec(decode=_decode_event),
    messages.TRANSFORMS.name: Codec(_encode_transforms, _decode_transforms),
    messages.HAZARDS.name: Codec(decode=_decode_hazards),
}
SERVICE_CODECS = {
    "std_srvs/srv/Empty": ServiceCodec(_empty_codec(Empty.Request), _empty_codec(Empty.Response)),
    "std_srvs/srv/Trigger": ServiceCodec(_empty_codec(Trigger.Request), _reply_codec(Trigger)),
    "std_srvs/srv/SetBool": ServiceCodec(Codec(lambda data: SetBool.Request(data=data), _data), _reply_codec(SetBool)),
    "rcl_interfaces/srv/SetParametersAtomically": ServiceCodec(
        Codec(_encode_parameters),
        Codec(decode=lambda response: messages.Reply(response.result.successful, response.result.reason)),
    ),
}
