#include "userspace/os/sched/waker.hpp"

#include <future>

#include "common/base/clock.hpp"
#include "tests/support/testing.hpp"
#include "userspace/os/sched/io_priority.hpp"

namespace mpager {
namespace {

IoClass io_class_after_stepping_down(IoClass chosen_class) {
  const auto handler = [chosen_class] {
    set_own_io_class(chosen_class, 0);
    Doorbell bell;
    Waker waker(bell, true);
    waker.start();
    waker.step_down(monotonic_ns());
    return own_io_class();
  };
  return std::async(std::launch::async, handler).get();
}

TEST_CASE("handler: stepping down does not put its reads behind everyone else's") {
  SKIP_UNLESS(::sched_getscheduler(0) == SCHED_OTHER, "handlers step down from SCHED_OTHER only");
  CHECK(io_class_after_stepping_down(IoClass::kNone) == IoClass::kBestEffort);
  CHECK(io_class_after_stepping_down(IoClass::kIdle) == IoClass::kIdle);  // as ionice chose
}

}  // namespace
}  // namespace mpager
