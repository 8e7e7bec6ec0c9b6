version: 1
description: The paper's third figure, D-APDB against D-APD on the SVM, with both step settings
scenario:
  topology: {kind: small_world, nodes: 12, edges: 24}
  problem: {kind: svm, C: 2, rows: 50}
  flood: {protocol: speculative}  # the quickest to simulate; every protocol gives these iterates
  stop: {tolerance: 0, iterations: 3000}
seeds: 20
variants:
  D-APD, 0.005: {algorithm: {name: dapd, tau: 0.005}}
  D-APDB, 10 × 0.005: {algorithm: {steps: paper, tau: 0.05}}
  D-APD, known constants: {algorithm: {name: dapd}}
  D-APDB, 5 × known: {algorithm: {steps: paper, kappa: 5}}
  D-APDB, auto: {algorithm: {steps: auto}}
  # The metric makes τ = 1 pass the test of a QP, so this curve lies on the last.
  D-APDB, auto, fixed τ: {algorithm: {backtracking: false}}
tolerance: 1e-2
plot:
  x: gradient_calls
  y: [log_suboptimality, spread, mean_violation]
  band: deviation
