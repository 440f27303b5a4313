"""``python -m bayespanel``."""

from bayespanel.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
