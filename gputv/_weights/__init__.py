"""Solving with the weight that was given, or with one that chooses itself."""

from dataclasses import replace
from typing import Any

import numpy as np

from gputv._backends.transfer import accept
from gputv._base.arrays import Array
from gputv._base.result import Result
from gputv._plan.job import Job, check_out, write_out
from gputv._plan.plan import Plan


def solve_job(job: Job, data: Any, out: Any = None) -> Result:
    def task(plan: Plan, array: Array) -> Result:
        if (weight := job.smoothing.weight) is None and 0 not in array.shape:
            from gputv._weights.choice import choose_weight

            weight = choose_weight(plan.build(array), plan.layout, job.smoothing, plan.backend)
        return plan(array, np.zeros(()) if weight is None else weight)

    accepted = accept(data)
    if out is None:
        return job.run(accepted, task)
    check_out(out, accepted.array)
    result = job.run(accepted, task)
    return replace(result, x=write_out(out, result.x))
