description: Any labels on multi-channel resting EEG, from spectra and covariances.
signal:
  epoch_s: 10
  resample_hz: 128
  band_hz: [0.5, 45]
features:
  families: [spectral, aperiodic, alpha_peak, tangent]
  bands: {delta: [1, 4], theta: [4, 8], alpha: [8, 13], beta: [13, 30]}
train:
  models: [logistic-covariance, logistic, lightgbm]
  features: {covariance: _tangent$}
  candidates: 2
