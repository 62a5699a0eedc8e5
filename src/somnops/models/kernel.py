"""Models that compare a row with the training rows, and so cannot take many of them."""

from typing import Any

from scipy.stats import loguniform
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

from somnops.models.kind import Cost, ModelKind


class _SupportVectors(ModelKind):
    def cost(self, estimator: Any, n_features: int) -> Cost:
        kernel = len(estimator.support_) * (30 + 0.5 * n_features)
        return Cost(kernel / 2, kernel)


class _Neighbours(ModelKind):
    def adapt_params(self, estimator: Any, shape: tuple[int, ...]) -> dict[str, Any]:
        return {"n_neighbors": min(estimator.n_neighbors, shape[0])}

    def cost(self, estimator: Any, n_features: int) -> Cost:
        return Cost(0, 5000 + estimator.n_samples_fit_ * (10 + 0.05 * n_features))


SUPPORT_VECTORS = _SupportVectors(
    lambda seed: SVC(random_state=seed),
    {"C": loguniform(0.1, 10), "kernel": ["linear", "rbf"], "gamma": ["scale", 0.01, 0.001]},
    standardise=True,
    is_kernel=True,
    title="SVC",
)
NEIGHBOURS = _Neighbours(
    lambda seed: KNeighborsClassifier(15, algorithm="brute"),
    {"n_neighbors": [5, 9, 25, 45], "weights": ["uniform", "distance"]},
    standardise=True,
    is_kernel=True,
    title="k-NN",
)
