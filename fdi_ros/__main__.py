"""`python -m fdi_ros` is the fdi command."""

from fdi_ros.cli.main import main

if __name__ == "__main__":
    main()
