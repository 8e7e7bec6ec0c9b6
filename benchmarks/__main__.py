"""`python -m benchmarks [NAME]...` runs the named benchmarks or modules, or else all of them.

The public problems have their own command, `python -m benchmarks.public FOLDER`.
"""

import os
import sys

from saddlemesh.scenarios.process_state import SINGLE_THREAD_ENV


def main(selected: set[str]) -> None:
    """Run each benchmark whose name or module is selected, and print its lines as they come."""
    os.environ.update(SINGLE_THREAD_ENV)  # before NumPy loads
    from benchmarks import (
        churn,
        commands,
        control,
        convergence,
        network,
        peers,
        pglib,
        recovery,
        scale,
        verdicts,
    )

    modules = (
        commands,
        peers,
        scale,
        convergence,
        pglib,
        verdicts,
        network,
        recovery,
        churn,
        control,
    )
    names = {
        benchmark: {module.__name__.removeprefix("benchmarks."), benchmark.__name__}
        for module in modules
        for benchmark in module.BENCHMARKS
    }
    if unknown := selected.difference(*names.values()):
        sys.exit(f"no benchmark is named {', '.join(sorted(unknown))}\n\n{__doc__}")
    for benchmark, own_names in names.items():
        if not selected or selected & own_names:
            print(f"\n{benchmark.__name__}: {benchmark.__doc__}", flush=True)
            for line in benchmark():
                print(f"  {line}", flush=True)


if __name__ == "__main__":
    main(set(sys.argv[1:]))
