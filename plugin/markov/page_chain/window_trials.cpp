#include "plugin/markov/page_chain/window_trials.hpp"

#include <algorithm>
#include <utility>

namespace mpager::page_chain {
namespace {

// A trial lasts this many misses for each resident page. Longer ones see more, and react later.
constexpr uint64_t kMissesPerPage = 3;
// What is left of the points after each trial.
constexpr double kFade = 1 - 1.0 / 64;
// A window must beat LRU by this factor to be used, and another window by the second to replace it.
constexpr double kLeadOverLru = 1.07;
constexpr double kLeadOverPresent = 1.1;

}  // namespace

WindowTrials::WindowTrials() {
  for (Nominees& nominees : trials_) {
    nominees.fill(MPAGER_NO_PAGE);
  }
}

void WindowTrials::begin(const Nominees& nominees, uint64_t residents, uint64_t least_gap) {
  const uint64_t length = kMissesPerPage * residents;
  const uint64_t gap = std::max(least_gap, length / kMaxTrials);
  while (running_ >= std::clamp<uint64_t>((length + gap - 1) / gap, 1, kMaxTrials)) {
    end_oldest();
  }
  trials_[(oldest_ + running_++) % kMaxTrials] = nominees;
  misses_until_due_ = static_cast<int64_t>(gap);
  choose_best(static_cast<double>(residents));
  for (size_t width = 0; width < kWidths.size(); ++width) {
    ++unrequested_[width];
    points_[width] *= kFade;
  }
}

void WindowTrials::count_misses(uint32_t misses) {
  // An overdue trial earns no more, or a pause in evictions would outweigh all other trials.
  const int64_t counted = std::min<int64_t>(misses, misses_until_due_);
  misses_until_due_ -= counted;
  for (size_t width = 0; width < kWidths.size(); ++width) {
    points_[width] += static_cast<double>(counted * unrequested_[width]);
  }
}

void WindowTrials::note_request(mpager_page page) {
  for (Nominees& nominees : trials_) {
    for (size_t width = 0; width < kWidths.size(); ++width) {
      if (nominees[width] == page) {
        nominees[width] = MPAGER_NO_PAGE;
        --unrequested_[width];
      }
    }
  }
}

// `luck` is the lead in points that one fortunate nominee could give.
void WindowTrials::choose_best(double luck) {
  const size_t present = std::exchange(best_, 0);
  double most = kLeadOverLru * points_[0] + luck;
  for (size_t width = 1; width < kWidths.size(); ++width) {
    const double points =
        width == present ? kLeadOverPresent * points_[width] + luck : points_[width];
    if (points > most) {
      best_ = width;
      most = points;
    }
  }
}

void WindowTrials::end_oldest() {
  for (size_t width = 0; width < kWidths.size(); ++width) {
    unrequested_[width] -= trials_[oldest_][width] != MPAGER_NO_PAGE ? 1 : 0;
  }
  trials_[oldest_].fill(MPAGER_NO_PAGE);
  oldest_ = (oldest_ + 1) % kMaxTrials;
  --running_;
}

}  // namespace mpager::page_chain
