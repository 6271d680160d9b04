import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import uneven_tree

from branchwise import InputError, Tree


def test_the_partition_matrix_labels_nodes_in_stage_order():
    assert Tree.from_branching([2, 2]).to_partition().tolist() == [[1, 2, 4], [1, 2, 5], [1, 3, 6], [1, 3, 7]]


@given(st.integers(0, 10**6), st.integers(2, 6))
def test_the_partition_matrix_round_trips(seed, stages):
    tree = uneven_tree(np.random.default_rng(seed), stages, weighted=False)
    again = Tree.from_partition(tree.to_partition())
    for name in ("parent", "stage", "probability", "key"):
        assert np.array_equal(getattr(again, name), getattr(tree, name))
    assert len(set(tree.key.tolist())) == len(tree)


def test_a_partition_may_have_any_labels_in_any_order():
    tree = Tree.from_partition([[0, 9, 1], [0, 4, 2], [0, 9, 3]])
    assert tree.parent.tolist() == [-1, 0, 0, 1, 1, 2]
    assert tree.probability.tolist() == [1, 0.5, 0.5, 0.25, 0.25, 0.5]


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 2], [5, 3]], "Column 1"),
        ([[1, 2, 4], [1, 3, 4]], "Rows 1 and 2"),
        ([[1, 2], [1, 2]], "the same"),
        ([[1], [1]], "two columns"),
    ],
)
def test_a_matrix_that_is_no_tree_is_refused(matrix, message):
    with pytest.raises(InputError, match=message):
        Tree.from_partition(matrix)
