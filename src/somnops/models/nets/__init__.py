"""Neural nets behind one scikit-learn estimator. Importing `estimator` or `kind` spares torch."""
