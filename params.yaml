format: 1
workers: null
dask: null
studies:
  demo:
    recipe: sleep-staging
    signal:
      channels: [Fpz-Cz, EOG horizontal, EMG submental]
      kinds: [eeg, eog, emg]
      most_channels: null
      unit: null
      override_unit: false
      sfreq: null
      epoch_s: 30.0
      step_s: null
      resample_hz: 100.0
      band_hz: [0.4, 30.0]
      causal: false
      clean: null
    labels:
      codes: null
      epoch_s: null
      column: null
      wake_margin_min: null
      min_per_stage: 0
      sample_per_stage: null
      rename: {}
    qc:
      flat_uv: 0.2
      range_uv: 500.0
      max_std_uv: null
      epoch:
        missing: 0.1
        flat: 0.5
        clipped: 0.25
        range: 0.1
        noise: 0.5
        mains: 0.9
      recording:
        missing: 0.5
        flat: 0.5
        clipped: 0.25
        range: 0.25
        noise: 0.6
        mains: 1.0
      unscored: [missing, flat, clipped]
      min_confidence: 0.6
      max_bad_channels: 0.1
      amplitude_uv: [0.5, 2000.0]
      max_duplicated: 0.25
      min_labelled: 0.05
      min_subjects_per_class: 2
      max_lost: 0.5
      expectations:
        recordings: []
        cohort: []
        features: []
    features:
      families: [spectral, time, complexity]
      bands:
        slow: [0.4, 1.0]
        delta: [1.0, 4.0]
        theta: [4.0, 8.0]
        alpha: [8.0, 12.0]
        sigma: [12.0, 16.0]
        beta: [16.0, 30.0]
      context:
        scale: true
        neighbours: []
        windows: []
        contrast: null
        centre: []
    train:
      protocol: subject
      holdout: null
      models: [logistic, random_forest, lightgbm, xgboost]
      candidates: 2
      runs: 1
      space: {}
      features: {}
      outer_folds: 4
      inner_folds: 2
      search_rows: 600
      kernel_rows: 5000
      metric: macro_f1
      select: null
      select_k: 50
      class_weights: false
      calibrate: true
      smooth: true
      previous_stage: none
      controls: true
      seed: 0
      full_budget: false
      full:
        candidates: null
        runs: null
        search_rows: null
        kernel_rows: null
        space: {}
    explain:
      rows: 80
    promote:
      staging: true
      production: false
      metric: kappa
      floor: null
      margin: 0.02
      stress_margin: 0.05
