"""`python -m bolo_ros` is `bolo`."""

from bolo_ros.cli.main import main

if __name__ == "__main__":
    main()
