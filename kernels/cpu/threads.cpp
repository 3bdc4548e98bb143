#include "threads.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <system_error>
#include <thread>

#if defined(__SSE2__) || defined(_M_X64)
#include <immintrin.h>
#define GPUTV_HAS_MXCSR
#endif
#if !defined(_WIN32)
#include <pthread.h>
#endif

namespace gputv {
namespace {

#if defined(GPUTV_HAS_MXCSR)
struct DenormalMode {
  const unsigned saved = _mm_getcsr();
  explicit DenormalMode(Denormals wanted) { _mm_setcsr(wanted == Denormals::KEPT ? saved & ~0x8040u : saved | 0x8040); }
  ~DenormalMode() { _mm_setcsr(saved); }
};
#else
struct DenormalMode {
  explicit DenormalMode(Denormals) {}
};
#endif

// One call of parallel_for. A worker that wakes late finds no task left and never touches `work`.
struct Job {
  const std::function<void(Index, int)>* work;
  Index tasks;
  int threads;
  Denormals denormals;
  // Worker w starts with task w if it is free: from pass to pass, data stays in one core's cache.
  std::unique_ptr<std::atomic<bool>[]> taken;
  std::atomic<Index> next, done{0};

  Job(const std::function<void(Index, int)>& work, Index tasks, int threads, Denormals denormals)
      : work(&work), tasks(tasks), threads(threads), denormals(denormals),
        taken(new std::atomic<bool>[threads]()), next(threads) {}

  void join(int worker) {
    const DenormalMode mode(denormals);
    const auto run = [&](Index task) {
      (*work)(task, worker);
      ++done;
    };
    if (!taken[worker].exchange(true)) run(worker);
    for (Index task; (task = next++) < tasks;) run(task);
    for (int task = 0; task < threads; ++task)
      if (!taken[task].exchange(true)) run(task);
  }
};

// Waking a sleeping thread takes as long as a pass over a small image, so wait awake at first.
template <class Ready> bool spin_until(Ready ready) {
  const auto limit = std::chrono::steady_clock::now() + std::chrono::microseconds(300);
  while (!ready()) {
    if (std::chrono::steady_clock::now() > limit) return false;
    std::this_thread::yield();
  }
  return true;
}

class Pool {
 public:
  void run(const std::shared_ptr<Job>& job) {
    // Where another Python thread is using the pool, the cores are taken: work alone.
    const std::unique_lock<std::mutex> owner(owner_, std::try_to_lock);
    if (!owner) return job->join(0);
    grow(job->threads);
    {
      const std::lock_guard<std::mutex> lock(mutex_);
      job_ = job;
      ++posted_;
    }
    wake_.notify_all();
    job->join(0);
    wait(finished_, [&] { return job->done == job->tasks; });
  }

 private:
  template <class Ready> void wait(std::condition_variable& signal, Ready ready) {
    if (spin_until(ready)) return;
    std::unique_lock<std::mutex> lock(mutex_);
    signal.wait(lock, ready);
  }

  void grow(int threads) {
    try {
      for (; size_ < threads; ++size_) std::thread(&Pool::serve, this, size_).detach();
    } catch (const std::system_error&) {
      // At the system's limit of threads, those that exist take all the tasks.
    }
  }

  void serve(int worker) {
    for (unsigned long long seen = 0;;) {
      wait(wake_, [&] { return posted_ != seen; });
      std::unique_lock<std::mutex> lock(mutex_);
      seen = posted_;
      const std::shared_ptr<Job> job = job_;
      if (worker >= job->threads) {
        wake_.wait(lock, [&] { return posted_ != seen; });
        continue;
      }
      lock.unlock();
      job->join(worker);
      lock.lock();
      finished_.notify_one();
    }
  }

  std::mutex owner_, mutex_;
  std::condition_variable wake_, finished_;
  std::shared_ptr<Job> job_;
  std::atomic<unsigned long long> posted_{0};
  int size_ = 1;  // the caller is worker 0
};

// Never destroyed, since its threads outlive static destructors. A forked child has none of the
// threads and perhaps a locked mutex, so it starts with a new pool.
Pool* pool = [] {
#if !defined(_WIN32)
  pthread_atfork(nullptr, nullptr, [] { pool = new Pool; });
#endif
  return new Pool;
}();

}  // namespace

void parallel_for(Index tasks, int threads, const std::function<void(Index, int)>& work, Denormals denormals) {
  threads = int(std::min<Index>(threads, tasks));
  if (threads > 1) return pool->run(std::make_shared<Job>(work, tasks, threads, denormals));
  const DenormalMode mode(denormals);
  for (Index task = 0; task < tasks; ++task) work(task, 0);
}

}  // namespace gputv
