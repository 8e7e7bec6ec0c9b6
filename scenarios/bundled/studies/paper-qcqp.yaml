version: 1
description: The paper's first figure, D-APDB against D-APD on the QCQP
scenario:
  topology: {kind: small_world, nodes: 12, edges: 24}
  problem: {kind: qcqp, dimension: 20}
  flood: {protocol: speculative}  # the quickest to simulate; every protocol gives these iterates
  stop: {tolerance: 0, iterations: 3000}
seeds: 20
variants:
  D-APD: {algorithm: {name: dapd}}
  D-APDB, paper: {algorithm: {steps: paper, kappa: 20}}
  D-APDB, auto: {algorithm: {steps: auto}}
  # The same metric without backtracking. τ = 1 diverges on two seeds, and 0.8 on none.
  D-APDB, auto, fixed τ = 1: {algorithm: {backtracking: false}}
  D-APDB, auto, fixed τ = 0.8: {algorithm: {backtracking: false, tau: 0.8}}
plot:
  x: gradient_calls
  y: [log_suboptimality, relative_spread, relative_violation]
  band: deviation
