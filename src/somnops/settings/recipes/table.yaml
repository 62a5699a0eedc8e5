description: A ready feature table, whose rows get context within each recording.
qc:
  epoch: {missing: 0.5}
features:
  context:
    scale: true
    neighbours: [-1, 1]
    windows: [5, 15]
train:
  models: [logistic, lightgbm]
