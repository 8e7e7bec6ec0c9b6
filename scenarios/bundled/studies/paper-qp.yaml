version: 1
description: The paper's second figure, D-APDB0 against D-APD and DATOS on the QP
scenario:
  topology: {kind: small_world, nodes: 12, edges: 24}
  problem: {kind: qp, dimension: 20}
  flood: {protocol: speculative}  # the quickest to simulate; every protocol gives these iterates
  stop: {tolerance: 0, iterations: 2500}
seeds: 20
# With these constants the printed τ̂ is 0.05/L, so D-APD's 1/(2L) is κ = 10. The paper's κ = 5
# may multiply either, and both are run.
variants:
  D-APD:
    algorithm: {name: dapd, kappa: 10, c_alpha: 0.4, c_varsigma: 0.4}
  D-APDB0, 0.25/L:
    algorithm: {name: dapdb0, steps: paper, kappa: 5, c_alpha: 0.4, c_varsigma: 0.4}
  D-APDB0, 2.5/L:
    algorithm: {name: dapdb0, steps: paper, kappa: 50, c_alpha: 0.4, c_varsigma: 0.4}
  DATOS, δ = 0.1:  # the δ that the paper gives D-APDB0
    algorithm: {name: datos, kappa: 5, delta: 0.1, mixing: 1}
    stop.iterations: 1250  # of two rounds each
  D-APDB0, auto:
    algorithm: {name: dapdb0, steps: auto}
  # The metric makes τ = 1 pass the test of a QP, so this curve lies on the last.
  D-APDB0, auto, fixed τ:
    algorithm: {name: dapdb0, backtracking: false}
  DATOS, δ = 0.9:
    algorithm: {name: datos, kappa: 5, delta: 0.9, mixing: 1}
    stop.iterations: 1250
plot:
  x: rounds
  y: [log_suboptimality, relative_spread]
  band: deviation
