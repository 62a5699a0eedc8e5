description: Sleep stages from one or more EEG channels, with EOG and EMG when present.
signal:
  kinds: [eeg, eog, emg]
features:
  families: [spectral, time]
  context:
    scale: true
    neighbours: [-1, 1]
    windows: [5, 15]
train:
  models: [logistic, lightgbm]
