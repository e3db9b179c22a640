#include "userspace/control/thrash_watch.hpp"

#include <fmt/format.h>

#include "common/base/clock.hpp"

namespace mpager {
namespace {

constexpr double kThrashingShare = 0.25;
constexpr double kThrashingSeconds = 3;

}  // namespace

std::string ThrashWatch::look() {
  if (has_told_) {
    return {};
  }
  const PagerProgress now = pager_.progress();
  const double seconds = static_cast<double>(monotonic_ns() - calm_.now_ns) * 1e-9;
  const double share = static_cast<double>(now.stall_ns - calm_.stall_ns) * 1e-9 / seconds;
  // With room to spare, pages are only coming back, and that ends by itself.
  const bool is_full = now.total_pages > now.ceiling_pages - now.ceiling_pages / 4;
  if (std::exchange(ceiling_pages_, now.ceiling_pages) != now.ceiling_pages || !is_full ||
      share < kThrashingShare) {
    calm_ = pager_.parts().table.stall_record();
    return {};
  }
  if (seconds < kThrashingSeconds) {
    return {};
  }
  const uint64_t needed = pager_.parts().table.stall_curve(calm_).pages_needed * kPageBytes;
  has_told_ = needed > now.ceiling_pages * kPageBytes;
  if (!has_told_) {
    calm_ = pager_.parts().table.stall_record();
    return {};
  }
  return fmt::format(
      "mpager: the program is thrashing: in {} it has waited for pages for {:.0f}% of the last "
      "{:.0f} s. To end that: mpager ctl {} memory {}M\n",
      format_size(now.ceiling_pages * kPageBytes), 100 * std::min(share, 1.0), seconds, run_,
      needed / kMiB + 1);
}

}  // namespace mpager
