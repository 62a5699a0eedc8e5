description: Sleep deprivation from resting EEG, by 2,481 features or nets (Kumar et al.).
signal:
  epoch_s: 20
  resample_hz: 256
  band_hz: [0.2, 45]
  # The notch is for the 1-100 Hz copy that the ICA is fitted on.
  clean: {notch_hz: [50]}
qc:
  max_std_uv: 50
  max_bad_channels: 0
features:
  families: [wavelet, welch, connectivity, graph]
  bands: {delta: [0.5, 4], theta: [4, 8], alpha: [8, 12], beta: [12, 30]}
train:
  models: [lightgbm, random_forest, xgboost, svc, cnn, lstm, transformer]
  metric: accuracy
  select: chi2_nca
  candidates: 8
  space:
    lightgbm:
      num_leaves: {low: 10, high: 50}
      learning_rate: {low: 0.01, high: 0.2}
      n_estimators: {low: 50, high: 300}
      colsample_bytree: {low: 0.6, high: 1.0}
      subsample: {low: 0.6, high: 1.0}
      subsample_freq: {low: 1, high: 7}
      boosting_type: [gbdt, dart]
      extra_trees: [false]
    random_forest:
      n_estimators: {low: 50, high: 300}
      max_depth: [10, 20, 30, 40, 50, null]
      criterion: [gini, entropy]
      max_features: [sqrt, log2]
      bootstrap: [true, false]
      min_samples_leaf: [1]
    xgboost:
      n_estimators: {low: 50, high: 200}
      learning_rate: {low: 0.01, high: 0.21}
      max_depth: {low: 3, high: 7}
      subsample: {low: 0.7, high: 1.0}
      colsample_bytree: {low: 0.7, high: 1.0}
    svc:
      C: {low: 0.1, high: 10.0}
      kernel: [linear, rbf]
      gamma: [scale, 0.01, 0.001]
    # A few passes need a higher rate than the paper's to learn anything.
    cnn: &short {max_passes: [10], learning_rate: [0.001]}
    lstm: *short
    transformer: *short
  full:
    candidates: 25
    space:
      cnn: {max_passes: [100], learning_rate: [0.0001]}
      lstm: &stepwise {max_passes: [100], learning_rate: [0.0001], patch: [1]}
      transformer: *stepwise
