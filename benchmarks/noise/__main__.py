"""Errors and verdicts under the noise that people make.

python -m benchmarks.noise [KIND ...] [--seeds N] [--first-seed N] [--samples N] [--single-site]
"""

import argparse

from benchmarks import sites
from benchmarks.noise import impulses, mains, sources
from benchmarks.noise.score import HEADING, score

KINDS = sources.KINDS | mains.KINDS | impulses.KINDS | sites.KINDS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", help=f"of {', '.join(KINDS)}")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1000, help="tune on lower ones only")
    parser.add_argument("--samples", type=int, default=262_144)
    parser.add_argument("--single-site", action="store_true")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    print(f"| site | {HEADING} |")
    for kind in options.kinds or KINDS:
        found = score(KINDS[kind], seeds, options.samples, not options.single_site)
        print(f"| {kind} | {found.row()} |", flush=True)


if __name__ == "__main__":
    main()
