"""
Tune a sampler in a Pipeline
============================

Which few pixels let a classifier still read the digits? The data are the UCI
handwritten digits of E. Alpaydin and C. Kaynak, as shipped with scikit-learn.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC

from sksampling import BayesRiskSampler, MSEGreedySampler, TensorFPSampler
from sksampling.metrics import NoisyScorer
from sksampling.plotting import ErrorCurveDisplay

X, y = load_digits(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)

# %%
# The classifier wants flat rows, so ``tensor_shape`` tells the sampler how to fold
# them. The sampler itself is one of the searched parameters. Least squares is steadier
# with more indices in each mode than the rank.

image = {"tensor_shape": (8, 8)}
pipeline = Pipeline([("sampler", TensorFPSampler(**image)), ("classifier", SVC())])
grid = [
    {
        "sampler": [TensorFPSampler(**image), MSEGreedySampler(**image)],
        "sampler__ranks": [2, 3],
        "sampler__min_per_mode": [4],
        "sampler__budget": [8, 9],
    },
    {"sampler": [BayesRiskSampler(**image)], "sampler__budget": [8, 9]},
]
search = GridSearchCV(pipeline, grid, cv=3).fit(X_train, y_train)
best = search.best_estimator_["sampler"]
print(best)
print(
    f"Accuracy from {best.n_measurements_} pixels: {search.score(X_test, y_test):.3f}"
)

# %%
# Equal budgets need not measure equally many pixels, so compare samplers by what they
# measure. The Bayes decoder gains more here than any choice of grid does.

model = {"ranks": 3, "min_per_mode": 4, **image}
samplers = {
    "SR-CG, least squares": TensorFPSampler(**model),
    "MSE-greedy, least squares": MSEGreedySampler(**model),
    "SR-CG, Bayes": TensorFPSampler(reconstruction="bayes", **model),
    "Bayes risk": BayesRiskSampler(**image),
}
ErrorCurveDisplay.from_estimator(
    samplers, X, param_range=range(8, 14), cv=3, scoring=NoisyScorer(snr_db=30)
)
plt.show()
