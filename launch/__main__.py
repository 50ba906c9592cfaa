"""Lets `python -m launch` stand in for the `flexpact` command."""

from launch.cli import main

if __name__ == "__main__":
    main(prog_name="flexpact")
