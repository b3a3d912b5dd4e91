"""The operator's decisions, and its messages to and from the guards. It uses no solver, no ROS and no clock."""
