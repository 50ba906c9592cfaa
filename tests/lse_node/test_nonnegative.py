import numpy as np
import pytest
import scipy.optimize

from lse_node.problem.nonnegative import nonnegative_least_squares


@pytest.mark.parametrize("seed", range(40))
def test_the_fit_is_as_good_as_scipys(seed):
    random = np.random.default_rng(seed)
    rows, columns = random.integers(1, 30, 2)
    system = random.standard_normal((rows, columns))
    system[:, -1] = system[:, 0]  # a repeated face, as tied slots give
    system /= np.linalg.norm(system, axis=0)
    target = random.standard_normal(rows) / np.sqrt(rows)

    x = nonnegative_least_squares(system, target)

    assert x.min() >= 0
    assert np.linalg.norm(system @ x - target) <= scipy.optimize.nnls(system, target)[1] + 1e-10
