"""Which message reaches which object, and when. It is written against `bus.Bus`, and imports no ROS."""
