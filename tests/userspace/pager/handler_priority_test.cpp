#include "userspace/pager/handler_priority.hpp"

#include <linux/ioprio.h>
#include <sys/syscall.h>

#include <future>

#include "common/base/clock.hpp"
#include "tests/support/testing.hpp"

namespace mpager {
namespace {

long io_class_after_stepping_down(long chosen_class) {
  const auto handler = [chosen_class] {
    ::syscall(SYS_ioprio_set, IOPRIO_WHO_PROCESS, 0, chosen_class << IOPRIO_CLASS_SHIFT);
    Doorbell bell;
    HandlerPriority priority(bell);
    priority.start();
    priority.step_down(monotonic_ns());
    return ::syscall(SYS_ioprio_get, IOPRIO_WHO_PROCESS, 0) >> IOPRIO_CLASS_SHIFT;
  };
  return std::async(std::launch::async, handler).get();
}

TEST_CASE("handler: stepping down does not put its reads behind everyone else's") {
  SKIP_UNLESS(::sched_getscheduler(0) == SCHED_OTHER, "handlers step down from SCHED_OTHER only");
  CHECK(io_class_after_stepping_down(IOPRIO_CLASS_NONE) == IOPRIO_CLASS_BE);
  CHECK(io_class_after_stepping_down(IOPRIO_CLASS_IDLE) == IOPRIO_CLASS_IDLE);  // as ionice chose
}

}  // namespace
}  // namespace mpager
