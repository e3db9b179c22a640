#include "userspace/pager/budget/slowdown_controller.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace mpager {
namespace {

// The rest of the target is for what paging costs a job besides its waits, such as cold caches.
constexpr double kAim = 0.6;
// Taking a page interrupts the job's cores.
constexpr double kTakingSeconds = 1e-6;
// The least that a page is expected to cost, since it may be on a disk when it is wanted.
constexpr double kReturnSeconds = 80e-6;
constexpr double kFaultsRemembered = 1000;
// A job that uses less of a core than this does not stall, whatever it is going to need.
constexpr double kIdleLoad = 0.003;
constexpr double kLoadHalfLifeSeconds = 1;
constexpr double kRecentSeconds = 0.5;
constexpr double kDoublingSeconds = 2.5;
// With less than this share of the aim unused, the pace falls again.
constexpr double kLeastSlack = 0.25;
constexpr double kLeastSecondsToTakeAll = 4;
// A quiet spell excuses a small burst. A large one is made up for, but not for hours.
constexpr double kMostSecondsSaved = 10;
constexpr double kMostSecondsOwed = 120;
// Starting under the pager has cost something already, and a short job has little to give.
constexpr double kSecondsOwedAtFirst = 2;
// Time in which nobody asked earns no pages, or they would all be taken at once.
constexpr double kLongestStepSeconds = 1;

}  // namespace

SlowdownController::SlowdownController(double target, const Reading& first)
    : target_(target), last_(first), credit_seconds_(-target * kSecondsOwedAtFirst) {}

double SlowdownController::safe_pace() const {
  return kAim * target_ / std::max(kReturnSeconds, fault_seconds_);
}

uint64_t SlowdownController::pages_to_take(const Reading& now) {
  const Reading last = std::exchange(last_, now);
  const auto growth = [&](uint64_t Reading::*count) {
    return static_cast<double>(now.*count - last.*count);
  };
  const double seconds = std::max(growth(&Reading::now_ns) * 1e-9, 1e-6);
  const double stall = growth(&Reading::stall_ns) * 1e-9;
  const double lost = stall + kTakingSeconds * growth(&Reading::pages_taken);
  if (const double faults = growth(&Reading::hard_faults); faults > 0) {
    fault_seconds_ += (stall / faults - fault_seconds_) * faults / (faults + kFaultsRemembered);
  }
  // A lull in the load says little about the next rush, so its time counts for less.
  const double load = (growth(&Reading::cpu_ns) * 1e-9 + stall) / seconds;
  usual_load_ =
      std::max(std::min(load, 1.0), usual_load_ * std::exp2(-seconds / kLoadHalfLifeSeconds));
  const double busy_seconds =
      seconds * std::min(1.0, (2 * load + kIdleLoad) / std::max(usual_load_, kIdleLoad));
  recent_share_ +=
      (lost / busy_seconds - recent_share_) * -std::expm1(-busy_seconds / kRecentSeconds);
  credit_seconds_ = std::clamp(credit_seconds_ + target_ * seconds - lost,
                               -target_ * kMostSecondsOwed, target_ * kMostSecondsSaved);

  const double step = std::min(busy_seconds, kLongestStepSeconds);
  const double slack =
      credit_seconds_ < 0 ? 0 : std::max(0.0, 1 - recent_share_ / (kAim * target_));
  const double doublings = load < kIdleLoad ? -1 : std::min(1.0, slack / kLeastSlack - 1);
  const double boldest =
      static_cast<double>(now.pages_to_spare) / kLeastSecondsToTakeAll / safe_pace();
  boldness_ =
      std::max(1.0, std::min(boldness_ * std::exp2(doublings * step / kDoublingSeconds), boldest));
  if (slack == 0) {
    return 0;
  }
  pages_owed_ +=
      std::max(1.0, slack * boldness_) * safe_pace() * step + growth(&Reading::pages_returned);
  const double pages = std::floor(pages_owed_);
  pages_owed_ -= pages;
  return std::min(static_cast<uint64_t>(pages), now.pages_to_spare);
}

}  // namespace mpager
