#include "common/engine/refit_worker.hpp"

#include <pthread.h>
#include <sys/resource.h>
#include <tbb/global_control.h>
#include <tbb/info.h>
#include <tbb/task_arena.h>
#include <unistd.h>

#include <algorithm>

namespace mpager {
namespace {

constexpr int kNiceness = 10;
// By default two cores get one worker, which a refit of a replaced policy could keep for ever.
constexpr int kFewestThreads = 8;

void allow_spare_workers() {
  // Never destroyed, since a refit may still be running at exit.
  [[maybe_unused]] static const auto* const control =
      new tbb::global_control(tbb::global_control::max_allowed_parallelism,
                              std::max(kFewestThreads, tbb::info::default_concurrency()));
}

// An arena's priority means nothing to the kernel's scheduler.
void yield_to_the_program() {
  const int own = ::getpriority(PRIO_PROCESS, ::getpid());
  ::setpriority(PRIO_PROCESS, ::gettid(), own + kNiceness);
}

}  // namespace

RefitExecutor make_refit_worker() {
  // One slot, so that the worker's own clock accounts for all of a refit.
  return [arena = std::make_shared<tbb::task_arena>(1, 0)](std::function<void()> refit) {
    allow_spare_workers();
    arena->enqueue([refit = std::move(refit)] {
      ::pthread_setname_np(::pthread_self(), kRefitThreadName);
      yield_to_the_program();
      refit();
    });
  };
}

}  // namespace mpager
