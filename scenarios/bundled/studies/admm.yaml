version: 1
description: D-APDB against ADMM on a power grid, in time, bytes and computing
scenario: power-grid
set:
  compute.gradient: 200us
  stop.iterations: 5000
seeds: 3
tolerance: 1e-4
variants:
  D-APDB:
    algorithm: dapdb
  ADMM:
    algorithm: admm
  ADMM, ρ = 1:
    algorithm: {name: admm, penalty: 1}
  ADMM, ρ = 100:  # the best power of ten for this grid
    algorithm: {name: admm, penalty: 100}
vary:
  compute.solve: [1ms, 10ms, 100ms]
plot: {x: emulated_seconds, y: [error]}
