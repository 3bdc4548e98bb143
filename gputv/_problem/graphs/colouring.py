"""Greedy edge colouring: each edge in turn takes the lowest colour that is free at both ends.

That uses fewer than twice as many colours as the largest degree. A vertex records its colours in
pages of 64 bits and remembers the first page with room, so a hub costs no more than other vertices.
Kernel: kernels/cpu/colouring.cpp.
"""

import numpy as np

from gputv._base.extension import native
from gputv._problem.graphs.edges import Indices

_FULL = 2**64 - 1


def colour_edges(tails: Indices, heads: Indices, n_vertices: int) -> Indices:
    """Return a colour for each edge, such that edges with a common vertex differ."""
    if native() is None:
        return colour_in_python(tails, heads, n_vertices)
    colours = np.empty_like(tails)
    native().colour_edges(tails, heads, n_vertices, colours)
    return colours


def colour_in_python(tails: Indices, heads: Indices, n_vertices: int) -> Indices:
    """The kernel's reference, for an installation without the compiled extension."""
    used: dict[int, int] = {}  # by page * n_vertices + vertex
    first_with_room = [0] * n_vertices
    colours = np.empty_like(tails)
    for edge, (tail, head) in enumerate(zip(tails.data, heads.data, strict=True)):
        page = max(first_with_room[tail], first_with_room[head])
        base = page * n_vertices
        while (taken := used.get(base + tail, 0) | used.get(base + head, 0)) == _FULL:
            page += 1
            base += n_vertices
        bit = ~taken & (taken + 1)
        colours[edge] = 64 * page + bit.bit_length() - 1
        for vertex in (tail, head):
            used[base + vertex] = used.get(base + vertex, 0) | bit
            while used.get(first_with_room[vertex] * n_vertices + vertex) == _FULL:
                first_with_room[vertex] += 1
    return colours
