"""`python -m fundopt`."""

from fundopt.cli import main

raise SystemExit(main())
