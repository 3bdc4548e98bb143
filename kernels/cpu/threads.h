// A persistent pool of threads for the kernels. Python chooses how many, from the CPU affinity.
#pragma once
#include <functional>

#include "../arithmetic.h"

namespace gputv {

enum class Denormals { FLUSHED, KEPT };

// Calls work(task, worker) for every task in [0, tasks), with worker < threads, and returns when
// all are done. Which worker gets which task varies, so a result must not depend on it. `work`
// must not throw. By default it runs with denormal numbers flushed to zero, which on x86 would
// otherwise cost a hundred cycles each; the caller's floating-point mode is restored.
void parallel_for(Index tasks, int threads, const std::function<void(Index, int)>& work,
                  Denormals denormals = Denormals::FLUSHED);

}  // namespace gputv
