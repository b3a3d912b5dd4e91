"""The messages are those of turtlebot3_node with OpenCR's firmware, and of a Create 3."""

from math import nan

import pytest

from formation_mabo.safety.battery import BatteryMonitor
from formation_mabo.scenario.bases import BASES


def turtlebot3(volts):
    """The firmware maps 10.5 to 12.3 V onto 0 to 100, and does not clamp."""
    return 100 * (volts - 10.5) / 1.8, volts, True


@pytest.mark.parametrize(
    ("base", "message", "charge"),
    [
        ("turtlebot3_burger", turtlebot3(12.6), 1.0),
        ("turtlebot3_burger", turtlebot3(11.4), 0.5),
        ("turtlebot3_waffle", turtlebot3(10.68), 0.1),
        pytest.param("turtlebot3_burger", turtlebot3(10.517), 0.0, id="its last percent is not a full battery"),
        pytest.param("turtlebot3_burger", (35.0, 10.2, True), 0.0, id="below empty it repeats its last value"),
        pytest.param("turtlebot3_burger", (0.0, 4.9, False), None, id="on USB power"),
        pytest.param("turtlebot3_burger", (0.9, 12.1, True), 0.9, id="a driver that follows the definition"),
        ("turtlebot4", (1.0, 16.4, True), 1.0),
        ("turtlebot4", (0.15, 13.9, True), 0.15),
        ("turtlebot4", (0.6, nan, False), 0.6),
        ("turtlebot4", (nan, 14.0, True), None),
        ("turtlebot4", (0.0, 0.0, False), None),
    ],
)
def test_charge_is_read_in_the_drivers_scale(base, message, charge):
    battery = BatteryMonitor(BASES[base])
    battery.update(*message, now=0.0)
    assert battery.charge(1.0) == charge
    assert bool(battery.warning(1.0)) == (charge is not None and charge < 0.2)


def test_sagging_voltage_warns_once_and_an_old_reading_says_nothing():
    battery, warned = BatteryMonitor(BASES["turtlebot3_burger"]), []
    for second, volts in enumerate([11.0, 10.8, 10.95, 10.8, 10.95, 12.4, 10.6]):
        battery.update(*turtlebot3(volts), now=second)
        warned.append(bool(battery.warning(second)))
    assert warned == [False, True, True, True, True, False, True]
    assert battery.charge(60.0) is None and not battery.warning(60.0)
