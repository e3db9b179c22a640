#include "plugin/markov/page_chain/model.hpp"

#include <algorithm>

#include "plugin/markov/page_chain/given_chain.hpp"

namespace mpager::page_chain {
namespace {

// Multiplications to spend on medians at each refit.
constexpr double kLearnedMedianWork = 3e7;

std::unique_ptr<Tables> make_tables(const chain::Chain& chain, double smoothing,
                                    double median_work) {
  auto tables =
      std::make_unique<Tables>(Tables{.times = chain::HittingTimes(smoothed(chain, smoothing))});
  if (median_work > 0) {
    tables->medians.emplace(chain, tables->times, smoothing, median_work);
  }
  return tables;
}

}  // namespace

std::unique_ptr<Tables> Snapshot::fit() const {
  auto tables =
      make_tables(estimate, options.smoothing, options.needs_medians ? kLearnedMedianWork : 0);
  tables->naming = naming;
  return tables;
}

Model::Model(mpager_host& host, const ModelOptions& options, Residents& residents)
    : host_(host),
      options_(options),
      residents_(residents),
      groups_(options.states),
      counts_(options.states),
      last_requested_(options.states),
      next_refit_(least_refit_gap()) {
  if (host.chain != nullptr) {
    const chain::Chain chain = plugin::copy_of(*host.chain);
    given_ = make_tables(chain, is_irreducible(chain) ? 0 : options.smoothing,
                         options.needs_medians ? chain::kThoroughMedianWork : 0);
    tables_ = given_.get();
  }
}

void Model::learn_request(State state) {
  if (given_) {
    now_ = state;
    return;
  }
  // A program at work on a few groups goes back and forth among them, which would drown out where
  // it is heading. Repeats of one page matter to medians alone.
  if (!is_in_use(state) || (options_.needs_medians && pages_per_state() == 1)) {
    if (entered_ != kNoState && !may_have_missed_steps(state)) {
      counts_.add(entered_, state);
    }
    entered_ = state;
  }
  now_ = state;
  last_requested_[state] = ++requests_;
  if (requests_ >= next_refit_) {
    next_refit_ = requests_ + std::clamp(requests_ / 4, least_refit_gap(), 32 * least_refit_gap());
    host_.request_refit(&host_);
  }
}

std::unique_ptr<Snapshot> Model::snapshot() const {
  if (given_ || states() < 2) {
    return nullptr;
  }
  return std::make_unique<Snapshot>(Snapshot{naming_, counts_.estimate(states()), options_});
}

State Model::make_room_for(uint64_t page_number) {
  // Long enough for several passes over every page, so only what the program has left is dropped.
  const uint64_t idle_limit = 4 * uint64_t{host_.page_limit} + (1 << 16);
  std::vector<bool> keep(states());
  for (State state = 0; state < keep.size(); ++state) {
    keep[state] = residents_.has_any(state) || requests_ - last_requested_[state] < idle_limit;
  }
  const std::vector<State> renamed = groups_.make_room(keep);
  counts_.rename(renamed);
  residents_.rename(renamed);
  std::vector<uint64_t> last_requested(last_requested_.size());
  for (State state = 0; state < renamed.size(); ++state) {
    if (const State name = renamed[state]; name != kNoState) {
      last_requested[name] = std::max(last_requested[name], last_requested_[state]);
    }
  }
  last_requested_ = std::move(last_requested);
  for (State* state : {&now_, &entered_}) {
    *state = *state == kNoState ? kNoState : renamed[*state];
  }
  ++naming_;
  tables_ = nullptr;
  next_refit_ = std::min(next_refit_, requests_ + least_refit_gap());
  return groups_.state_of(page_number);
}

// A pager sees no hits on mapped pages. Were the leaps over them counted, the chain would learn
// that whatever it keeps is never used.
bool Model::may_have_missed_steps(State next) {
  if ((host_.flags & MPAGER_HOST_PARKING) == 0) {
    return false;
  }
  const State expected = counts_.likeliest_after(entered_);
  if (expected == kNoState || expected == next || !residents_.has_any(expected)) {
    return false;
  }
  return !is_in_use(expected) &&
         (host_.page_flags[residents_.oldest(expected)] & MPAGER_PAGE_MAPPED) != 0;
}

// In requests. It grows with the cost of a refit.
uint64_t Model::least_refit_gap() const { return std::max(32U, states() * states() / 16); }

}  // namespace mpager::page_chain
