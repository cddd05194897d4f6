"""`hpcnegf check`"""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT.toml", type=Path)
    parser.add_argument(
        "--ranks",
        metavar="N",
        type=int,
        help="estimate for so many ranks (default: those of this command)",
    )
    parser.add_argument(
        "--set",
        metavar="SECTION.KEY=VALUE",
        action="append",
        default=[],
        help="change a key of the input; the value is TOML",
    )


def main(args: Namespace) -> int:
    from hpcnegf.arguments import whole
    from hpcnegf.parallel import world
    from hpcnegf.simulation.estimate_report import forecast, report
    from hpcnegf.simulation.tasks import load_input

    ranks = world().size if args.ranks is None else whole("--ranks", args.ranks)
    config = load_input(args.input, args.set)
    found = forecast(config, ranks)
    if world().is_root:
        print(f"{args.input} is valid. Task {config.task}: {found.job}.\n{report(found)}")
    return 0
