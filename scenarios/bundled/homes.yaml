version: 1
description: Six homes behind one transformer plan their batteries in every hour of two days
seed: 1

topology: {kind: ring, nodes: 6}
problem: {kind: plant, class: homes.py:Homes}
algorithm: admm

# Each hour gets 15 iterations. With no `period`, the next one follows at once.
loop: {periods: 48, iterations: 15}

neighbor: {delay: 2ms, loss: 1%}
flood: {protocol: speculative}
