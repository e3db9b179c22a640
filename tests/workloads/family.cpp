// Usage: family [LABEL]
// A parent and two children read and rewrite the pages that they shared at the fork. The one named
// `first-child` may be killed.
#include <sys/prctl.h>

#include <csignal>

#include "tests/workloads/ledger.hpp"

int main() {
  using namespace workload;
  Ledger ledger(Pages::map(3 * kPagesInMiB), 1);
  ledger.rewrite_all();
  const auto work = [&] {
    for (int step = 0; step < 600; ++step) {
      ledger.step();
    }
    ledger.audit();
  };
  const pid_t first = start_child([&] {
    ::prctl(PR_SET_NAME, "first-child");
    work();
  });
  const pid_t second = start_child(work);
  work();
  const int status = status_of(first);
  require(status == 0 || status == 128 + SIGKILL, "the first child succeeds or is killed");
  await_success(second);
  ledger.audit();
  say("verified");
}
