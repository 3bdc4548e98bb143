"""Solving with the weight that was given, or with one that chooses itself."""

from dataclasses import replace
from typing import Any

import numpy as np

from gputv._backends.transfer import accept
from gputv._base.arrays import Array
from gputv._base.result import Result
from gputv._plan.job import Job, check_out, write_out
from gputv._plan.plan import Plan
from gputv._weights.findings import read_choice, warn_about, with_findings


def solve_job(job: Job, data: Any, out: Any = None) -> Result:
    def task(plan: Plan, array: Array) -> Result:
        weight, noise = job.smoothing.weight, None
        if 0 in array.shape:
            return plan(array, np.zeros(()) if weight is None else weight)
        if weight is None:
            from gputv._weights.choice import choose_weight

            table = choose_weight(plan.build(array), plan.layout, job.smoothing, plan.backend)
            weight, noise = read_choice(table, plan.layout)
            warn_about(noise, job.smoothing)
        return with_findings(plan(array, weight), plan, noise)

    accepted = accept(data)
    if out is None:
        return job.run(accepted, task)
    check_out(out, accepted.array)
    result = job.run(accepted, task)
    return replace(result, x=write_out(out, result.x))
