import numpy as np
import pytest
import scipy.sparse as sp

from pmapd_model.linear.panel import Kronecker, Panel
from pmapd_model.linear.placement import panel_entries, stacked


@pytest.mark.parametrize(("before", "after"), [(1, 1), (1, 4), (3, 1), (2, 3)])
def test_cores_on_the_same_vector_stack_into_the_same_matrix(before, after):
    rng, panels = np.random.default_rng(0), []
    right = sp.random_array((5 * before * after, 9), density=0.4, rng=rng, format="csr")
    for height, own in (2, right), (4, 2 * right), (3, right), (1, right.copy()):
        matrix = rng.standard_normal((height, 5))
        core = Kronecker(matrix, before, after) if before * after > 1 else matrix
        left = sp.random_array((11, core.shape[0]), density=0.5, rng=rng, format="csr")
        panels.append(Panel(left, core, own))
    fewer = stacked(panels)
    wanted, found = (sum(map(panel_entries, each)).toarray() for each in (panels, fewer))
    assert len(fewer) == 2 and found == pytest.approx(wanted)
