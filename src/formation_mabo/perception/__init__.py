"""What the lidars see: scans, and the obstacle layer."""
