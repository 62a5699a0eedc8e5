description: N3 against all else, from EMD and multitaper spectra (Liu et al.).
signal:
  channels: [Fpz-Cz, Pz-Oz]
  band_hz: [0.5, 35]
labels:
  min_per_stage: 50
  sample_per_stage: 40
  rename: {W: other, N1: other, N2: other, REM: other}
qc:
  # The rules above leave out most nights, and most epochs of the others.
  min_labelled: 0
  max_lost: 0.9
features:
  families: [emd, fft]
train:
  models: [random_forest, svc, eegnet]
  metric: accuracy
  features: {random_forest: _emdLogPower$, svc: _fftLogPower$}
