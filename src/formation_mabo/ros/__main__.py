"""`python -m formation_mabo.ros KIND` is the executable KIND_node, wherever scripts were installed."""

import sys

from formation_mabo.ros.main import run_node

sys.exit(run_node(sys.argv[1]))
