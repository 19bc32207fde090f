import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from chaincast.web.layout import lay_out


@pytest.mark.parametrize(
    "graph",
    [
        nx.empty_graph(1),
        nx.empty_graph(5),
        nx.path_graph(2),
        nx.star_graph(20),
        nx.complete_graph(6),
        nx.disjoint_union(nx.cycle_graph(5), nx.path_graph(3)),
        nx.balanced_tree(3, 4),
    ],
    ids=str,
)
@pytest.mark.parametrize("position", [None, (7.0, 7.0)])
def test_nodes_get_places_of_their_own(graph, position):
    points = lay_out([position] * len(graph), list(graph.edges))
    assert ((points >= 0) & (points <= 1)).all()
    assert pdist(points).min(initial=1) > 0.1 / np.sqrt(len(graph))


@pytest.mark.parametrize("side", [8, 35])
def test_without_positions_neighbours_end_up_near_each_other(side):
    links = np.array(nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side)).edges)
    points = lay_out([None] * side**2, links.tolist())
    assert np.linalg.norm(points[links[:, 0]] - points[links[:, 1]], axis=1).max() < 3 / side


def test_north_is_up_and_a_node_without_a_position_lies_between_its_neighbours():
    seattle, unknown, miami = lay_out([(-122, 47), None, (-80, 26)], [(0, 1), (1, 2)])
    assert (seattle < unknown).all() and (unknown < miami).all()
