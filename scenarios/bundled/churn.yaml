version: 1
description: Two of 12 devices die, one joins late, and the rest reach their own optimum
seed: 1

topology: {kind: grid, rows: 3, columns: 4}
problem: {kind: qcqp, dimension: 20}
neighbor: {delay: 3ms, jitter: 1ms, loss: 2%}
flood: {protocol: speculative}

# Nobody is told of a crash. The neighbours notice the silence.
recovery: {on_loss: continue, evict_after: 1s}
faults:
  - {at: 4s, crash: 3}
  - {at: 8s, crash: 5, for: 5s}  # evicted, then back
  - {at: 16s, join: 7}
  - {at: 19s, crash: 10}
