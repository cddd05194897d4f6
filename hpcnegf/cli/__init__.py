"""The commands. Each module has `add_arguments(parser)` and `main(args)`, and imports late."""
