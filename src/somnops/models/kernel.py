"""Models that compare a row with the training rows, and so cannot take many of them."""

from scipy.stats import loguniform
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

from somnops.models.kind import ModelKind

SUPPORT_VECTORS = ModelKind(
    lambda seed: SVC(random_state=seed),
    {"C": loguniform(0.1, 10), "kernel": ["linear", "rbf"], "gamma": ["scale", 0.01, 0.001]},
    standardise=True,
    is_kernel=True,
)
NEIGHBOURS = ModelKind(
    lambda seed: KNeighborsClassifier(15, algorithm="brute"),
    {"n_neighbors": [5, 9, 25, 45], "weights": ["uniform", "distance"]},
    standardise=True,
    is_kernel=True,
    suit=lambda estimator, shape: {"n_neighbors": min(estimator.n_neighbors, shape[0])},
)
