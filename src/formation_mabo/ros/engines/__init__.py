"""Each side of the two ROS engines: lockstep, and real time."""
