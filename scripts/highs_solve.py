#!/usr/bin/env python3
"""Solve LP files from `ncofdm allocate --export-lp` with HiGHS (pip install highspy).

Prints one JSON object a file: the best minimum rate found (0 if none), whether it is proven
optimal, and the seconds that solving took. Reading the file is not timed.
"""

import argparse
import json
import time

import highspy


def solve(path, time_limit):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    # By default HiGHS calls anything within 0.01% optimal.
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("time_limit", time_limit)
    if highs.readModel(path) == highspy.HighsStatus.kError:
        raise SystemExit(f"error: HiGHS cannot read {path}")
    start = time.perf_counter()
    highs.run()
    seconds = time.perf_counter() - start
    info = highs.getInfo()
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return {
        "min_rate": info.objective_function_value if found else 0.0,
        "optimal": highs.getModelStatus() == highspy.HighsModelStatus.kOptimal,
        "seconds": seconds,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", metavar="FILE.lp")
    parser.add_argument("--time-limit", type=float, default=float("inf"), metavar="SECONDS")
    arguments = parser.parse_args()
    for path in arguments.files:
        print(json.dumps(solve(path, arguments.time_limit)), flush=True)


if __name__ == "__main__":
    main()
