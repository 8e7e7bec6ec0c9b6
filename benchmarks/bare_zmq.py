"""The floor for zmq mode: blocking sockets that pass the same messages, with no mathematics."""

import time
from multiprocessing import get_context
from typing import Any

import zmq


def rounds_per_second(neighbors: tuple[tuple[int, ...], ...], size: int, rounds: int) -> float:
    context = get_context("spawn")
    shared = context.Array("i", len(neighbors)), context.Barrier(len(neighbors) + 1)
    nodes = [
        context.Process(target=_node, args=(me, others, size, rounds, *shared))
        for me, others in enumerate(neighbors)
    ]
    for node in nodes:
        node.start()
    times = []
    for _ in range(3):  # bound, warmed up, done
        shared[1].wait()
        times.append(time.perf_counter())
    for node in nodes:
        node.join()
    return rounds / (times[2] - times[1])


def _node(
    me: int, others: tuple[int, ...], size: int, rounds: int, ports: Any, barrier: Any
) -> None:
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    receiver_socket = context.socket(zmq.PULL)
    outlets = [context.socket(zmq.PUSH) for _ in others]
    ports[me] = receiver_socket.bind_to_random_port("tcp://127.0.0.1")
    barrier.wait()
    for other, outlet in zip(others, outlets, strict=True):
        outlet.connect(f"tcp://127.0.0.1:{ports[other]}")
    heard = [0, 0]  # by the parity of the round, since a neighbour may be one ahead
    for count in (20, rounds):
        for round in range(count):
            for outlet in outlets:
                outlet.send(bytes([round % 2]) * size)
            while heard[round % 2] < len(others):
                heard[receiver_socket.recv()[0]] += 1
            heard[round % 2] = 0
        barrier.wait()
