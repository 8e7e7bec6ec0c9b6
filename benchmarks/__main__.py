"""`python -m benchmarks [NAME]...` runs the named benchmarks or modules, or else all of them."""

import os
import sys

from saddlemesh.orchestrator.runners.threads import SINGLE_THREAD_ENV


def main(selected: set[str]) -> None:
    """Run each benchmark whose name or module is selected, and print its lines as they come."""
    os.environ.update(SINGLE_THREAD_ENV)  # before NumPy loads
    from benchmarks import (
        churn,
        commands,
        convergence,
        network,
        peers,
        pglib,
        recovery,
        scale,
        verdicts,
    )

    for module in (commands, peers, scale, convergence, pglib, verdicts, network, recovery, churn):
        module_name = module.__name__.removeprefix("benchmarks.")
        for benchmark in module.BENCHMARKS:
            if not selected or selected & {module_name, benchmark.__name__}:
                print(f"\n{benchmark.__name__}: {benchmark.__doc__}", flush=True)
                for line in benchmark():
                    print(f"  {line}", flush=True)


if __name__ == "__main__":
    main(set(sys.argv[1:]))
