version: 1
description: The paper's QCQP on 12 devices, over lossy WiFi-like links and a LoRa radio
seed: 1

topology: {kind: small_world, nodes: 12, edges: 24}
problem: {kind: qcqp, dimension: 20}
algorithm: {name: dapdb}

# The fast channel, along the graph's links
neighbor: {delay: 3ms, jitter: 1ms, loss: 2%, rate: 20Mbit}

# The slow channel, for the max-consensus. `broadcast` would wait 4 s for it in every iteration.
flood:
  protocol: speculative
  delay: 1ms
  loss: 5%
  radio: {region: EU868, spreading_factor: 7, duty_cycle: 1%}

stop: {tolerance: 1e-6, iterations: 10000}
