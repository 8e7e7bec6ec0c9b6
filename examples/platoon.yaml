description: Six trucks plan their paths, and each talks only to the ones ahead and behind
topology: {kind: line, nodes: 6}
problem:
  kind: cvxpy
  build: platoon.py:build
  args: {trucks: 6}
neighbor: {delay: 4ms, loss: 5%}
flood: {protocol: speculative}
