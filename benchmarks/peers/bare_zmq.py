"""An upper bound on zmq mode's speed: blocking sockets that only pass the same messages."""

import time
from multiprocessing import get_context
from typing import Any

import zmq

_WARM_UP_ROUNDS = 20


def rounds_per_second(neighbors: tuple[tuple[int, ...], ...], size: int, rounds: int) -> float:
    """The rate at which a process for each node exchanges `size` bytes with all its neighbours."""
    context = get_context("spawn")
    ports = context.Array("i", len(neighbors))
    barrier = context.Barrier(len(neighbors) + 1)
    processes = [
        context.Process(target=_run_node, args=(node, peers, size, rounds, ports, barrier))
        for node, peers in enumerate(neighbors)
    ]
    for process in processes:
        process.start()
    barrier.wait()  # every port is bound
    barrier.wait()  # the warm-up is over
    began = time.perf_counter()
    barrier.wait()
    seconds = time.perf_counter() - began
    for process in processes:
        process.join()
    return rounds / seconds


def _run_node(
    node: int, peers: tuple[int, ...], size: int, rounds: int, ports: Any, barrier: Any
) -> None:
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    pull = context.socket(zmq.PULL)
    pushes = [context.socket(zmq.PUSH) for _ in peers]
    ports[node] = pull.bind_to_random_port("tcp://127.0.0.1")
    barrier.wait()
    for peer, push in zip(peers, pushes, strict=True):
        push.connect(f"tcp://127.0.0.1:{ports[peer]}")
    received = [0, 0]  # by the parity of the round, since a neighbour may be one round ahead
    for count in (_WARM_UP_ROUNDS, rounds):
        for round in range(count):
            parity = round % 2
            for push in pushes:
                push.send(bytes([parity]) * size)
            while received[parity] < len(peers):
                received[pull.recv()[0]] += 1
            received[parity] = 0
        barrier.wait()
