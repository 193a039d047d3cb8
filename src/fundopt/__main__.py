"""`python -m fundopt`."""

from fundopt.cli import main

if __name__ == "__main__":  # a worker process imports it too
    raise SystemExit(main())
