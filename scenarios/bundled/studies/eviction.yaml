version: 1
description: "Churn: how long to wait for a silent device, when some return and one never does"
scenario:
  topology: {kind: grid, rows: 3, columns: 4}
  problem: {kind: qcqp, dimension: 20}
  neighbor: {delay: 3ms}
  flood: {protocol: speculative}
  recovery: {on_loss: continue}
  faults:
    - {at_iteration: 20, crash: 5, for: 1s}
    - {at_iteration: 40, crash: 6, for: 1s}
    - {at_iteration: 60, crash: 3}
seeds: 3
vary:
  algorithm.name: [dapdb, admm]
  recovery.evict_after: [300ms, 1.5s, 5s, 15s]
plot: {x: emulated_seconds, y: [error]}
