version: 1
description: What delay and loss cost a platoon that must answer within 80 ms
scenario: platoon
seeds: 3
vary:
  neighbor.delay: [1ms, 2ms, 5ms, 10ms]
  neighbor.loss: [0%, 3%, 10%]
