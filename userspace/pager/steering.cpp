#include "userspace/pager/steering.hpp"

#include <fmt/format.h>

#include "common/base/clock.hpp"
#include "common/base/error.hpp"
#include "common/base/text.hpp"

namespace mpager {

double parse_slowdown(std::string_view text) {
  if (text == "off") {
    return 0;
  }
  const double percent =
      text.ends_with('%') ? parse_number<double>(text.substr(0, text.size() - 1)).value_or(0) : 0;
  if (!(percent > 0 && percent < 100)) {
    throw InputError(
        fmt::format("'{}' is not a slowdown; write it like 5%, between 0 and 100, or write off",
                    printable(text)));
  }
  return percent / 100;
}

void Steering::set_target(double share) {
  const bool is_on = share > 0;
  pager_.parts().table.set_floor(is_on ? std::optional(floor_bytes_ / kPageBytes) : std::nullopt);
  controller_ = is_on ? std::optional(SlowdownController(share, read())) : std::nullopt;
}

bool Steering::step(uint64_t cpu_ns) {
  cpu_ns_ += cpu_ns;
  if (!controller_) {
    return false;
  }
  const SlowdownController::Reading now = read();
  const uint64_t pages = controller_->pages_to_take(now);
  pager_.parts().table.set_reading_around(controller_->is_overrun());
  const bool can_shed = pager_.parts().reclaimer.shed(pages) || pages == 0;
  return now.pages_to_spare > 0 && can_shed;
}

SlowdownController::Reading Steering::read() const {
  const PagerProgress progress = pager_.progress();
  return {.now_ns = monotonic_ns(),
          .stall_ns = progress.stall_ns,
          .cpu_ns = cpu_ns_,
          .hard_faults = progress.counters.hard_faults,
          .pages_taken = progress.counters.pages_taken,
          .pages_returned = progress.counters.pages_returned,
          .pages_to_spare = progress.spare_pages};
}

}  // namespace mpager
