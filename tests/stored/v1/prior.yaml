version: 1
mean: {f+: [0.025, -0.07]}
metric: [1e4, 1e3]
