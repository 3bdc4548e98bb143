"""Calls of the plain functions, each of an image and of a way to make another such array."""

import numpy as np

import gputv

IMAGE = np.random.default_rng(0).random((36, 40))
_PATH = gputv.Graph([(k, k + 1) for k in range(35)])

FUNCTIONS = {
    "denoise": lambda x, array: gputv.denoise(x, array(0.125)),
    "automatic": lambda x, array: gputv.denoise(x),
    "maps": lambda x, array: gputv.denoise(x, array(IMAGE / 4), fidelity=array(1 + IMAGE)),
    "init": lambda x, array: gputv.solve(x.T, 0.1, init=gputv.solve(x.T, 0.2)).dual,
    "graph": lambda x, array: gputv.denoise_graph(x, _PATH, 0.1),
    "inpaint": lambda x, array: gputv.inpaint(x, array(IMAGE > 0.9)),
    "decompose": lambda x, array: gputv.decompose(x, 0.05, 0.05).texture,
    "prox": lambda x, array: gputv.TotalVariation(array(IMAGE)).prox(x, 0.1),
    "total_variation": lambda x, array: gputv.total_variation(x),
}
