description: A ready feature table, whose rows get context within each recording.
qc:
  epoch: {missing: 0.5}
features:
  context:
    scale: true
    neighbours: [-1, 1]
    windows: [4, 12, 40]
train:
  models: [logistic, lightgbm]
  candidates: 2
  smooth: true
