"""Peak memory against the number of runs in a summary, and against the number of events."""

import json
import sys

from common import hardware, in_child, peak_megabytes, table, workload

import sbmlevo

CASES = {
    "summary of 10,000 runs": ("sir", {"t_end": 100, "runs": 10**4, "keep": "summary"}),
    "summary of 1,000,000 runs": ("sir", {"t_end": 100, "runs": 10**6, "keep": "summary"}),
    "one run to time 200": ("vilar", {"t_end": 200}),
    "one run to time 20,000": ("vilar", {"t_end": 20_000}),
}

if sys.argv[1:]:
    name, options = CASES[sys.argv[1]]
    steps = sbmlevo.simulate(workload(name), seed=1, **options).stats["steps"]
    print(json.dumps([float(steps), peak_megabytes()]))
else:
    in_child(__file__, next(iter(CASES)))  # fills the cache of kernels
    print(hardware())
    table(["", "events", "peak MiB"], [[case, *in_child(__file__, case)] for case in CASES])
