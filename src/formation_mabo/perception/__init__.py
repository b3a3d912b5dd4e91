"""From lidar scans to obstacles: the scan filter, the points that no map shows, and the obstacle layer."""
