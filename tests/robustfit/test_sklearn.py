import pickle

import numpy as np
import pandas as pd
import pytest

import robustfit as rf

pytest.importorskip("sklearn")

from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from robustfit.sklearn import RobustRegressor


@pytest.fixture
def spoiled():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 2))
    y = 1 + X @ [2, -3] + 0.05 * rng.normal(size=60)
    y[:9] += 30
    return X, y


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_passes_scikit_learns_checks():
    assert {result["status"] for result in check_estimator(RobustRegressor())} <= {"passed", "skipped"}


@pytest.mark.parametrize("intercept", [True, False])
def test_least_squares_equals_linear_regression(spoiled, intercept):
    ours = RobustRegressor(method="ls", fit_intercept=intercept).fit(*spoiled)
    theirs = LinearRegression(fit_intercept=intercept).fit(*spoiled)
    assert [ours.intercept_, *ours.coef_] == pytest.approx([theirs.intercept_, *theirs.coef_])


def test_resists_and_flags_outliers(spoiled):
    regressor = rf.RobustRegressor(cutoff=5).fit(*spoiled)
    assert regressor.coef_ == pytest.approx([2, -3], abs=0.03)
    assert list(np.flatnonzero(regressor.outliers_)) == list(range(9))


def test_a_grid_search_in_a_pipeline_prefers_the_robust_method(spoiled):
    grid = {"robustregressor__method": ["ls", "mm"]}
    search = GridSearchCV(make_pipeline(StandardScaler(), RobustRegressor()), grid, scoring="neg_median_absolute_error")
    assert search.fit(*spoiled).best_params_ == {"robustregressor__method": "mm"}


def saturation(x, Vm, K):
    return Vm * x / (K + x)


@pytest.mark.parametrize("model", ["rate ~ Vm*conc/(K + conc)", "y ~ michaelis_menten(conc)", saturation])
def test_nonlinear_models_survive_pickling(model):
    X = pd.DataFrame({"conc": np.linspace(0.1, 9, 20)})
    y = saturation(X.conc, 7, 2).to_numpy().copy()
    y[4] = 50
    regressor = pickle.loads(pickle.dumps(RobustRegressor(model).fit(X, y)))
    assert regressor.params_ == pytest.approx({"Vm": 7, "K": 2})
    assert regressor.predict(pd.DataFrame({"conc": [2.0]})) == pytest.approx([3.5])


def test_a_function_of_several_features(spoiled):
    regressor = RobustRegressor(lambda x, a, b, c: a + b * x[0] + c * x[1]).fit(*spoiled)
    assert regressor.predict([[1, 1], [0, 0]]) == pytest.approx([0, 1], abs=0.05)


def test_a_transformed_target_is_refused(spoiled):
    with pytest.raises(rf.InputError, match="TransformedTargetRegressor"):
        RobustRegressor("log(y) ~ x0").fit(*spoiled)
