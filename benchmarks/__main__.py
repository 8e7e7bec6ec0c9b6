"""`python -m benchmarks [NAME]...` runs all of them, or those of a module or with a name."""

import os
import sys

from saddlemesh.orchestrator.runners.threads import SINGLE_THREAD_ENV

if __name__ == "__main__":
    os.environ.update(SINGLE_THREAD_ENV)
    from benchmarks import convergence, network, peers, recovery, scale, verdicts

    for module in (peers, scale, convergence, verdicts, network, recovery):
        for benchmark in module.BENCHMARKS:
            names = {module.__name__.rpartition(".")[2], benchmark.__name__}
            if len(sys.argv) == 1 or names & set(sys.argv[1:]):
                print(f"\n{benchmark.__name__}: {benchmark.__doc__}", flush=True)
                for line in benchmark():
                    print(f"  {line}", flush=True)
