"""Carries out one run: in this process, or with a process for each node.

Start with `run.py`. It calls `sim.py` for sim mode, and `launcher.py` for zmq mode. `observer.py`
talks to the nodes of any real-time run, whether they are local processes, containers or hosts.
`start.py` keeps a mesh up for many periods, and `loop.py` drives a plant with it.
"""
