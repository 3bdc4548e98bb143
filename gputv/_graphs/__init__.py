"""Total variation on graphs."""

from gputv._graphs.graph import Graph
from gputv._graphs.solve import denoise_graph, solve_graph

__all__ = ["Graph", "denoise_graph", "solve_graph"]
