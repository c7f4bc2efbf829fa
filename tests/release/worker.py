"""One side of the comparison. It reads a request from each line of input, and prints its record."""

import json
import os
import sys
import traceback
import warnings
from pathlib import Path

# The command line sets these too, but the recorder imports the libraries before it can.
os.environ.update(POLARS_MAX_THREADS="1", OPENBLAS_NUM_THREADS="1")

import ehrpower
from tests.release import recorder, surface, unfinished

JOBS = {
    "study": recorder.record,
    "refusals": recorder.record_refusals,
    "surface": surface.record_surface,
    "stop": unfinished.left_unfinished,
    "resume": lambda **given: {"answers": unfinished.resumed(**given), "text": []},
    "finish": lambda name: {"answers": unfinished.uninterrupted(name), "text": []},
}


if __name__ == "__main__":
    home = Path(ehrpower.__file__).parents[1]
    if not home.samefile(sys.argv[1]):
        sys.exit(f"ehrpower was imported from {home}, and not from {sys.argv[1]}.")
    warnings.simplefilter("ignore", ehrpower.EhrpowerWarning)
    for line in sys.stdin:
        try:
            request = json.loads(line)
            reply = JOBS[request.pop("job")](**request)
        except Exception:
            reply = {"error": traceback.format_exc()}
        print(json.dumps(reply), flush=True)
