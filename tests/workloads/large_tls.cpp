// With this much thread-local data, the loader gives the main thread's record a mapping of its own.
// The kernel writes to that record when the thread exits.
#include <pthread.h>

#include <thread>

#include "tests/workloads/raw_call.hpp"
#include "tests/workloads/residency.hpp"

namespace workload {
namespace {

constexpr size_t kLocalPages = 2 * kPagesInMiB;
alignas(kPageBytes) thread_local char local_data[kLocalPages * kPageBytes];

Pages start_joiner() {
  const Pages local(local_data, kLocalPages);
  local.fill(1);
  std::thread([local, main_thread = ::pthread_self()] {
    const timespec deadline{::time(nullptr) + 10, 0};
    require(::pthread_timedjoin_np(main_thread, nullptr, &deadline) == 0, "the joiner is woken");
    local.expect(1);
    say("verified");
    std::exit(0);
  }).detach();
  return evicted(2);
}

void exit_through_library() {
  start_joiner().expect(2);
  ::pthread_exit(nullptr);
}

// Nothing touches the record between the work and the exit.
void exit_raw() {
  start_joiner().expect(2);
  raw_call(SYS_exit, 0);
}

}  // namespace
}  // namespace workload

int main(int argc, char** argv) {
  using namespace workload;
  return run_case(argc, argv, {{"pthread-exit", exit_through_library}, {"raw-exit", exit_raw}});
}
