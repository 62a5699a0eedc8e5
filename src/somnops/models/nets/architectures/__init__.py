"""A module per net, each with `build(shape, n_classes, dropout)`.

`shape` is that of one row: (n_features,) or (n_channels, n_samples). The torch module that it
returns maps a batch of rows to (n_rows, n_classes) logits. A `build` that also wants a setting
of `NetClassifier` names it as a keyword-only argument.
"""
