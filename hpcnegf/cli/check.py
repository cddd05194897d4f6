"""`hpcnegf check`"""

from argparse import ArgumentParser, Namespace

from hpcnegf.cli.jobs import add_input_arguments


def add_arguments(parser: ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument(
        "--ranks",
        metavar="N",
        type=int,
        help="estimate for so many ranks (default: those of this command)",
    )


def main(args: Namespace) -> int:
    from hpcnegf.analysis.forecast import forecast, report
    from hpcnegf.arguments import whole
    from hpcnegf.inputs.tasks import load_input
    from hpcnegf.parallel import world

    ranks = world().size if args.ranks is None else whole("--ranks", args.ranks)
    config = load_input(args.input, args.set)
    found = forecast(config, ranks)
    if world().is_root:
        print(f"{args.input} is valid. Task {config.task}: {found.job}.\n{report(found)}")
    return 0
