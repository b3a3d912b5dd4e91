"""TF trees, without ROS."""
