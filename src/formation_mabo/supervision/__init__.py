"""The guard's and the operator's decisions, and the notes between them. No solver, no ROS, no clock."""
