"""The live page: a server in a process of its own, and the static files that it hands out. It imports no ROS."""
