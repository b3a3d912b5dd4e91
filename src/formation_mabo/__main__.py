import sys

from formation_mabo.cli import main

sys.exit(main())
