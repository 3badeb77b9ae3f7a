"""The `slpirs` command."""

import argparse
import io
import logging
import os
import sys

from ..version import __version__

_LAB_OPTIONS = ("port", "ip", "browser")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="slpirs", description="Symbol-level precoding with an IRS: a paper companion."
    )
    parser.add_argument("--version", action="version", version=f"slpirs {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    run = commands.add_parser("reproduce", help="regenerate Figs. 2 to 5 by running their notebooks")
    run.add_argument("notebooks", nargs="*", metavar="NOTEBOOK", help="names or numbers (default: 04 05 06)")
    run.add_argument("--trials", metavar="N", default=100, help="default: 100; the paper has 5000")
    run.add_argument("--out", dest="out_dir", metavar="DIR", default="output", help="where to write (default: output)")
    run.add_argument("--jobs", metavar="N", help="processes (default: all cores)")
    run.add_argument("--seed", metavar="N", help="default: 0")
    run.add_argument("--scheduler", metavar="ADDRESS", help="run the trials on this Dask cluster")
    run.add_argument("--quiet", action="store_true", help="show no progress")
    run.add_argument(
        "-p", "--parameter", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"),
        help='any notebook parameter, such as -p noise_dbw "[-60,-55]"',
    )  # fmt: skip

    lab = commands.add_parser("lab", help="open JupyterLab on the index; other options go to JupyterLab")
    lab.add_argument(
        "folder", nargs="?", metavar="DIR",
        help="where to copy the notebooks, keeping any edits (default: the checkout, or slpirs-notebooks)",
    )  # fmt: skip
    for option in _LAB_OPTIONS:  # declared, so that a value is not taken for DIR
        lab.add_argument(f"--{option}", help="passed to JupyterLab")
    return parser


def _reproduce(args: argparse.Namespace) -> None:
    from .reproduce import FIGURE_NOTEBOOKS, reproduce  # slow to import, and --help should be quick

    if args.quiet:
        os.environ["SLPIRS_QUIET"] = "1"
    flags = {name: getattr(args, name) for name in ("trials", "jobs", "seed", "scheduler", "out_dir")}
    settings = {name: value for name, value in flags.items() if value is not None} | dict(args.parameter)
    written = reproduce(args.notebooks or list(FIGURE_NOTEBOOKS), settings)
    print("Wrote:", *written, sep="\n  ")


def _lab(args: argparse.Namespace, options: list[str]) -> None:
    from .lab import open_lab

    open_lab(args.folder, options + [f"--{name}={value}" for name in _LAB_OPTIONS if (value := getattr(args, name))])


def main(argv: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # redirected on Windows it is cp1252, which has no η
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if argv is None else argv)
    # argparse takes a value such as -60,-55 or -1e-3 for an option, unless a space hides its dash.
    words = [f" {word}" if word[:1] == "-" and word[1:2].isdigit() else word for word in words]
    parser = _parser()
    args, others = parser.parse_known_args(words)
    if others and args.command != "lab":
        parser.error(f"unrecognized arguments: {' '.join(others)} (see slpirs reproduce --help)")
    try:
        if args.command == "lab":
            _lab(args, others)
        else:
            _reproduce(args)
    except (ValueError, TypeError, OSError) as error:
        print(f"slpirs: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        logging.getLogger("asyncio").disabled = True  # it would print the interrupted cell's traceback at exit
        print("\nslpirs: interrupted; the same command resumes the run", file=sys.stderr)
        return 130
    return 0
