description: Sleep stages without wake, from band powers and the previous stage (the AML-Final report).
signal:
  channels: [Fpz-Cz]
  most_channels: 1
  band_hz: null
labels:
  rename: {W: null}
qc:
  epoch: {missing: 0.5, flat: 0.05, range: 0.1, noise: 0.3, mains: 0.3}
  recording: {missing: 0.5, flat: 0.05, range: 0.1, noise: 0.3, mains: 0.3}
features:
  families: [band_ratios]
  bands: {delta: [0.5, 4], theta: [4, 8], alpha: [8, 13], beta: [13, 30], gamma: [30, 45]}
  context:
    centre: [logPower]
train:
  models: [random_forest, cnn1d]
  candidates: 1
  space:
    random_forest: {n_estimators: [100], min_samples_leaf: [10]}
  select: anova
  select_k: 20
  previous_stage: predicted
