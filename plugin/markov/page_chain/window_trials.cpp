#include "plugin/markov/page_chain/window_trials.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace mpager::page_chain {
namespace {

constexpr uint64_t kMaxTrials = 32;
// A trial lasts this many misses for each resident page. Longer ones see more, and react later.
constexpr uint64_t kMissesPerPage = 3;
// What is left of the points after each trial.
constexpr double kFade = 1 - 1.0 / 256;
// To leave LRU a window must beat it by this factor, and by this many standard deviations.
constexpr double kFactorToWiden = 1.07;
constexpr double kDeviationsToWiden = 2;
constexpr double kDeviationsToStayWide = 1;

}  // namespace

void WindowTrials::begin(const Nominees& nominees, uint64_t residents, uint64_t least_gap) {
  award_points();
  choose_best();
  const uint64_t length = kMissesPerPage * residents;
  gap_ = std::max(least_gap, length / kMaxTrials);
  misses_until_due_ = static_cast<int64_t>(gap_);
  trials_.push_back({without_repeats(nominees)});
  while (trials_.size() > std::clamp<uint64_t>((length + gap_ - 1) / gap_, 1, kMaxTrials)) {
    trials_.erase(trials_.begin());
  }
}

void WindowTrials::note_request(mpager_page page) {
  for (Trial& trial : trials_) {
    for (Nominee& nominee : trial.nominees) {
      nominee.page = nominee.page == page ? MPAGER_NO_PAGE : nominee.page;
    }
  }
}

// A width that is not in charge would name the same lucky pages again and again, though it could
// evict them only once. Such a trial is a draw with the leader.
WindowTrials::Nominees WindowTrials::without_repeats(Nominees nominees) const {
  for (size_t width = 0; width < kWidths.size(); ++width) {
    const auto is_repeated = [&](const Trial& trial) {
      const Nominee& earlier = trial.nominees[width];
      return earlier.page != MPAGER_NO_PAGE && earlier.state == nominees[width].state;
    };
    if (std::ranges::any_of(trials_, is_repeated)) {
      nominees[width] = nominees[best_];
    }
  }
  return nominees;
}

// An overdue gap earns no more than another, or a pause in evictions would outweigh all the rest.
void WindowTrials::award_points() {
  const auto earned = [&](Nominee nominee) {
    return nominee.page != MPAGER_NO_PAGE ? static_cast<double>(gap_) : 0;
  };
  for (size_t width = 0; width < kWidths.size(); ++width) {
    points_[width] *= kFade;
    squared_leads_[width] *= kFade * kFade;
    for (Trial& trial : trials_) {
      const double gained = earned(trial.nominees[width]) - earned(trial.nominees[0]);
      points_[width] += earned(trial.nominees[width]);
      squared_leads_[width] += gained * (2 * trial.lead[width] + gained);
      trial.lead[width] += gained;
    }
  }
}

void WindowTrials::choose_best() {
  const double deviations =
      std::exchange(best_, 0) == 0 ? kDeviationsToWiden : kDeviationsToStayWide;
  double most = kFactorToWiden * points_[0];
  for (size_t width = 1; width < kWidths.size(); ++width) {
    const double chance = deviations * std::sqrt(std::max(0.0, squared_leads_[width]));
    if (points_[width] > most && points_[width] > points_[0] + chance) {
      best_ = width;
      most = points_[width];
    }
  }
}

}  // namespace mpager::page_chain
