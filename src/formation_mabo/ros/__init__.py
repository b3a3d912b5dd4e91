"""ROS 2: the nodes, their messages, and starting them."""
