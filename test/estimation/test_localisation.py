"""A robot's pose, on a made-up clock."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import localiser_of

from formation_mabo.estimation.lateness import Arrival
from formation_mabo.geometry import STANDSTILL, Velocity, compose, origin

poses = st.tuples(st.floats(-50, 50), st.floats(-50, 50), st.floats(-3, 3))


@given(poses, poses)
def test_origin_undoes_compose(world, local):
    assert compose(origin(world, local), local) == pytest.approx(world, abs=1e-9)


def test_amcl_corrects_the_odometry_of_its_own_moment():
    localiser = localiser_of("amcl")
    for step in range(11):
        localiser.odometry((0.02 * step, 0, 0), Velocity(0.2, 0), Arrival(50 + step / 10, 0, step / 10))
    assert "AMCL" in localiser.fault(1.0).reason
    localiser.absolute((3.0, 4.0, np.pi / 2), Arrival(50.5, 0.5, 1.0))
    assert localiser.pose == pytest.approx((3.0, 4.1, np.pi / 2)) and not localiser.fault(1.0)
    for step in range(11, 70):
        localiser.odometry((0.02 * step, 0, 0), Velocity(0.2, 0), Arrival(50 + step / 10, 0, step / 10))
    assert "AMCL has been silent" in localiser.fault(6.9).reason


@pytest.mark.parametrize("offset", [-30.0, 0.0, 30.0])
def test_late_data_are_noticed_whatever_the_clock(offset):
    localiser = localiser_of("odometry")
    for now, delay, late in [(0, 0.02, False), (0.1, 0.03, False), (0.2, 0.6, True), (0.3, 0.02, False)]:
        localiser.odometry((0, 0, 0), STANDSTILL, Arrival(1000 + now + offset - delay, delay - offset, now))
        assert ("late" in str(localiser.fault(now))) == late


def test_motion_capture_rides_out_a_short_occlusion_but_not_a_long_one():
    localiser = localiser_of("mocap")
    for now, yaw, fault in [
        (0, 0.5, ""),
        (0.1, np.nan, ""),
        (0.6, np.nan, "motion capture is NaN, or a zero quaternion"),
    ]:
        localiser.absolute((1, 2, yaw), Arrival(9 + now, 0, now))
        assert getattr(localiser.fault(now), "reason", "") == fault and localiser.pose == (1, 2, 0.5)
