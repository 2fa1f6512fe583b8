"""`python -m gridsettle_oracle` is the `gridsettle` command."""

from gridsettle_oracle.cli import main

raise SystemExit(main())
