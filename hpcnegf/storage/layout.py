"""The names in a run directory."""

RESULTS = "results.h5"
CHECKPOINT = "checkpoint.h5"
PREVIOUS = "checkpoint.previous.h5"
REFUSED = "checkpoint.h5.refused"
TWO_TIME = "two_time.h5"
STUB = ".unsaved"  # marks a run from its start until it has saved something to keep
LOG = "run.log"
SLICES = "slices"
SEGMENTS = "segments"

# In the directory of a scan, beside those of its runs.
SCAN_DATASET, SCAN_FIGURE = "scan.nc", "scan.png"
