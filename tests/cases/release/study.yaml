scenario: mesh.yaml
vary: {algorithm.rho: [0.5, 0.9]}
