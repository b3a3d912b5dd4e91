"""One robot's pose and speed, and the evidence against them."""
