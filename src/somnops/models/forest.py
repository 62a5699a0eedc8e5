"""Random forest."""

from scipy.stats import randint
from sklearn.ensemble import RandomForestClassifier

from somnops.models.kind import ModelKind

RANDOM_FOREST = ModelKind(
    lambda seed: RandomForestClassifier(min_samples_leaf=3, random_state=seed),
    {"min_samples_leaf": randint(2, 11), "max_depth": [10, 20, None]},
)
