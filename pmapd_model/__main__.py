"""The command line: `python -m pmapd_model precompile`."""

import argparse
import sys

from pmapd_model.api.precompile import precompile


def main(arguments: list[str] | None = None) -> None:
    """Run a command."""
    parser = argparse.ArgumentParser(prog="python -m pmapd_model")
    commands = parser.add_subparsers(required=True, metavar="command")
    commands.add_parser("precompile", help="fill the kernel cache, for images and CI")
    parser.parse_args(arguments)
    try:
        precompile()
    except OSError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
