"""Run directories, their checkpoints and results, and safe ways to read and write files."""
