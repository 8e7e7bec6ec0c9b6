"""A cost that can wait, or end its process, and a study of it."""

import os
import signal
import threading
import time
from concurrent.futures import Future
from pathlib import Path


class Hazard:
    """½(x − 1)². Outside the process `study_pid`, its first gradient does what `act` says.

    It first leaves a file `began-ACT-PID-PARENT` in `folder`.
    """

    def __init__(self, act, folder, study_pid):
        self.act = act
        self.folder = Path(folder)
        self.has_acted = os.getpid() == study_pid

    def value(self, x):
        return 0.5 * ((x - 1) ** 2).sum()

    def gradient(self, x):
        if not self.has_acted:
            self.has_acted = True
            (self.folder / f"began-{self.act}-{os.getpid()}-{os.getppid()}").touch()
            getattr(self, self.act)()
        return x - 1

    def nothing(self):
        pass

    def chat(self):
        print("a line from the run")
        os.write(1, b"and one from its library\n")

    def wait(self):
        while not (self.folder / "go").exists():
            time.sleep(0.02)

    def exit(self):
        os._exit(9)

    def sys_exit(self):
        raise SystemExit(0)

    def sigkill(self):
        os.kill(os.getpid(), signal.SIGKILL)

    def exit_and_leave_a_fork(self):
        if os.fork() == 0:
            self.wait()
        os._exit(9)

    def hog(self):
        self.memory = b"x" * 700_000_000
        self.wait()

    def kill_worker(self):
        os.kill(os.getppid(), signal.SIGKILL)
        self.wait()


def hazard_study(*acts):
    """A study with one run for each act, whose files go to the working folder."""
    args = {"act": "nothing", "folder": str(Path.cwd()), "study_pid": os.getpid()}
    cost = {"class": f"{__file__}:Hazard", "args": args}
    devices = [{"cost": cost}, {"cost": {"kind": "quadratic", "Q": 1}}]
    scenario = {
        "topology": {"kind": "line", "nodes": 2},
        "problem": {"kind": "custom", "dimension": 1, "devices": devices},
        "record": {"reference": False},
    }
    # Q differs, so that two runs with the same act are not the same run.
    variants = {
        f"run{index}": {
            "problem.devices.0.cost.args.act": act,
            "problem.devices.1.cost.Q": index + 1,
        }
        for index, act in enumerate(acts)
    }
    return {"scenario": scenario, "variants": variants, "seeds": 1}


def began(act):
    """The ids of each process in which a run has begun the act, and of its parent."""
    return {tuple(map(int, path.name.split("-")[2:])) for path in Path().glob(f"began-{act}-*")}


def statuses(rows):
    return [row["status"] for row in rows]


def in_background(function, *arguments, **options):
    """A future of the call. Its thread is a daemon, so that a hang fails only one test."""
    future = Future()

    def call():
        try:
            future.set_result(function(*arguments, **options))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return future
