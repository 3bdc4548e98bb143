"""The coarse-to-fine start: section 4 of Chambolle, Levine and Lucier.

An iteration carries news one site further, so wide flat regions settle slowly. On a grid of half
the size they settle in half the iterations, each at a fraction of the cost.
"""

import math
from dataclasses import replace

import numpy as np

from gputv._backends.base import Backend
from gputv._models.coarsening import coarsen, coarser_grid, inject
from gputv._models.iteration import ArrayIteration, Schedule
from gputv._models.problem import Problem, State
from gputv._models.variations.grid import GridVariation
from gputv._options import Control
from gputv._solvers.driver import minimise
from gputv._solvers.methods import choose_solver
from gputv._solvers.start import cold_start, flatten, settle
from gputv._solvers.stopping import DEFAULT_MAX_ITER


def head_start(problem: Problem, state: State, backend: Backend, control: Control) -> int:
    """Improve the state before the driver takes it; return the work, in iterations on this grid."""
    if choose_solver(problem, backend, control).exact:
        return 0
    if not control.counted and flatten(problem, state):
        return 0
    wanted = not control.counted if control.multiscale is None else control.multiscale
    spent = (
        _start_coarse(problem, state, backend, control) if wanted and control.init is None else 0
    )
    if spent or control.init is not None:
        settle(problem, state)
    if spent and problem.items > 1 and not control.counted:
        flatten(problem, state)  # again, for the flat items of a mixed batch
    return spent


def _start_coarse(problem: Problem, state: State, backend: Backend, control: Control) -> int:
    fine = problem.variation
    if not isinstance(fine, GridVariation) or not (
        control.multiscale or pays(problem, fine, control)
    ):
        return 0
    grid = coarser_grid(fine)
    limit = DEFAULT_MAX_ITER if control.max_iter is None else control.max_iter
    if grid is None or limit < 2 or not problem.weight.any():
        return 0

    coarse = coarsen(problem, grid, backend)
    # The grids' minimisers differ, so there is no gain in more than the default accuracy. Half the
    # iterations allowed, each of about half the size or less, leave most of them to this grid.
    rough = replace(
        control, widen=False, tol=None, gap_tol=None, max_iter=min(limit // 2, 20 * max(grid.sites))
    )
    solved = cold_start(coarse, backend)
    spent = _start_coarse(coarse, solved, backend, rough)
    run = minimise(coarse, solved, backend, rough, spent=spent)
    inject(coarse, solved, problem, state)
    # An iteration that takes no step makes the state feasible, without temporary arrays.
    iteration = backend.step("iteration", problem) or ArrayIteration(problem)
    iteration.plan(Schedule(inertia=1e12, ceiling=1e12))
    iteration.advance(state, 0, 1)
    share = math.prod(grid.sites) / math.prod(fine.sites)
    return math.ceil(run.iterations * share) + 1


def pays(problem: Problem, grid: GridVariation, control: Control) -> bool:
    """Whether flat regions will be wide: their width is about the weight over the data's slope."""
    size = math.prod(problem.data.shape)
    if control.method != "auto" or not problem.noise.quadratic or size < 4096:
        return False
    xp, width = problem.xp, problem.data.shape[-1]
    rows = xp.reshape(problem.data, (-1, width))
    rows = rows[:: rows.shape[0] // 16 | 1, int(grid.padded) : min(width - 1, 4096)]
    if rows.shape[1] < 2:
        return False
    slope = float(xp.mean(xp.abs(rows[:, 1:] - rows[:, :-1])))
    weight = float(np.mean(problem.weight)) * max(grid.scale)
    # A level has a fixed cost too, which a small grid repays only under a still larger weight.
    return weight > slope * max(2.0, 40_000 / size) and bool(np.all(problem.huber < slope / 20))
