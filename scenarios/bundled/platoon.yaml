version: 1
description: Five vehicles on one WiFi channel plan their speeds in every 100 ms, by a deadline
seed: 1

topology: {kind: line, nodes: 5}
problem: {kind: plant, class: platoon.py:Platoon}
algorithm: admm

# Each vehicle acts on what it has after 80 ms.
loop: {periods: 60, period: 100ms, deadline: 80ms}

neighbor: {delay: 1ms, loss: 1%, medium: wifi}
flood: {protocol: speculative}
compute: {solve: 1ms}

# In real time, one small host needs longer than five vehicles would. Sim mode ignores this.
time_scale: 0.2
