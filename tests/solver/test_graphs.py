import numpy as np
import pytest

from solver.numerics import graphs
from solver.numerics.graphs import laplacian, nearest_neighbour_graph


def test_neighbours_are_those_of_a_dense_search():
    features = np.random.default_rng(0).random((200, 6))
    unit = features / np.linalg.norm(features, axis=1, keepdims=True)
    similarity = unit @ unit.T - 2 * np.eye(200)
    fifth_best = np.sort(similarity, axis=1)[:, [-5]]
    surely, maybe = similarity > fifth_best + 1e-4, similarity > fifth_best - 1e-4

    linked = nearest_neighbour_graph(features, 5).toarray() == 1

    assert (linked == linked.T).all()
    assert (linked.sum(axis=1) >= 5).all()
    assert linked[surely].all()
    assert not linked[~(maybe | maybe.T)].any()


def test_rows_with_nothing_in_common_stay_apart():
    features = np.array([[1, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 0]])
    assert np.transpose(nearest_neighbour_graph(features, 3).nonzero()).tolist() == [[0, 1], [1, 0]]


def test_identical_rows_make_no_hub():
    degrees = nearest_neighbour_graph(np.ones((300, 2)), 5).sum(axis=1)
    assert 5 <= degrees.min() <= degrees.max() <= 12


@pytest.mark.parametrize("shape", [(0, 3), (1, 3), (4, 0)])
def test_too_little_to_compare_gives_no_edges(shape):
    graph = nearest_neighbour_graph(np.ones(shape), 10)
    assert (graph.shape, graph.nnz) == ((shape[0], shape[0]), 0)


def test_approximate_search_finds_most_true_neighbours(monkeypatch):
    features = np.random.default_rng(1).normal(size=(2000, 5))
    exact = nearest_neighbour_graph(features, 5)
    monkeypatch.setattr(graphs, "EXACT_ROWS", 100)
    monkeypatch.setattr(graphs, "CELL_ROWS", 128)

    approximate = nearest_neighbour_graph(features, 5)

    assert 0.9 * exact.nnz < approximate.multiply(exact).nnz < exact.nnz
    assert approximate.diagonal().sum() == 0


def test_laplacian_measures_differences_along_edges():
    random = np.random.default_rng(2)
    graph, values = nearest_neighbour_graph(random.random((20, 3)), 3), random.normal(size=20)
    by_edge = 0.5 * (graph.toarray() * np.subtract.outer(values, values) ** 2).sum()
    assert values @ laplacian(graph) @ values == pytest.approx(by_edge)
