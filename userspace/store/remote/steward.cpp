#include "userspace/store/remote/steward.hpp"

#include <algorithm>

#include "common/base/clock.hpp"
#include "common/threads/own_thread.hpp"

namespace mpager {
namespace {

using namespace std::chrono_literals;

constexpr std::chrono::nanoseconds kRenewalPause = 10s;
constexpr std::chrono::nanoseconds kClearancePause = 10min;
// Litter gathers meanwhile, so that fewer commands delete it.
constexpr std::chrono::nanoseconds kRoundPause = 25ms;
constexpr std::chrono::nanoseconds kLongestLookPause = 500ms;
constexpr Client::Limit kDeletionLimit = 200ms;
constexpr size_t kDeletionsAtOnce = 128;
constexpr size_t kPagesInDeletion = 128;

}  // namespace

Steward::Steward(Depot& depot, const Tenancy& tenancy)
    : depot_(depot),
      tenancy_(tenancy),
      client_(depot.cluster),
      subscriber_(depot.cluster),
      scout_(depot.cluster, client_),
      next_clearance_ns_(monotonic_ns() + kClearancePause.count()),
      thread_([this] { run(); }) {}

Steward::~Steward() {
  is_stopping_ = true;
  stop_bell_.ring();
  depot_.cluster.bell.ring();
}

void Steward::run() {
  const OwnThread self("mpager-steward");
  for (uint32_t stop_ticket = stop_bell_.ticket(); !is_stopping_;) {
    try {
      do_chores();
    } catch (const std::exception&) {
      depot_.cluster.doubt();  // all of them can wait for the next round
    }
    stop_bell_.wait(stop_ticket, kRoundPause);
    const uint32_t ticket = depot_.cluster.bell.ticket();
    const uint64_t now = monotonic_ns();
    if (!is_stopping_ && !depot_.cluster.is_doubted() && depot_.litter.is_empty()) {
      depot_.cluster.bell.wait(
          ticket, std::chrono::nanoseconds(next_renewal_ns_ - std::min(next_renewal_ns_, now)));
    }
  }
}

void Steward::do_chores() {
  const uint64_t now = monotonic_ns();
  const uint64_t version = depot_.cluster.version();
  const bool is_renewal_due = now >= next_renewal_ns_;
  if (is_renewal_due) {
    depot_.cluster.hosts.refresh(depot_.cluster.settings.seeds);
    depot_.cluster.hosts.refresh(client_.topology().servers());
  }
  if (is_renewal_due || (depot_.cluster.is_doubted() && now >= last_look_ns_ + look_pause_ns_)) {
    look_again();
  }
  client_.advance(0ms);
  if (is_renewal_due || depot_.cluster.version() != version) {
    next_renewal_ns_ = now + kRenewalPause.count();
    tenancy_.renew(client_, subscriber_);
  }
  if (now >= next_clearance_ns_) {
    next_clearance_ns_ = now + kClearancePause.count();
    tenancy_.clear_out_dead_runs(client_);
  }
  delete_litter();
}

// A long outage is not to flood the other nodes with questions.
void Steward::look_again() {
  const bool is_same_trouble = monotonic_ns() - last_look_ns_ < 2 * kLongestLookPause.count();
  look_pause_ns_ = is_same_trouble
                       ? std::min<uint64_t>(look_pause_ns_ * 3 / 2 + kRoundPause.count(),
                                            kLongestLookPause.count())
                       : 0;
  depot_.cluster.clear_doubt();
  scout_.look_again();
  last_look_ns_ = monotonic_ns();
}

// It goes once round the shelves. What it cannot delete becomes litter again.
void Steward::delete_litter() {
  for (uint32_t seen = 0; seen < RunKeys::kShelves && !depot_.litter.is_empty() && !is_stopping_;) {
    std::vector<std::pair<Shelf, std::vector<Nonce>>> taken;
    Requests requests;
    while (seen < RunKeys::kShelves && requests.size() < kDeletionsAtOnce) {
      const auto shelf = static_cast<Shelf>(seen);
      if (!depot_.litter.is_on(shelf)) {
        ++seen;
        continue;
      }
      const std::vector<Nonce>& pages =
          taken.emplace_back(shelf, depot_.litter.take(shelf, kPagesInDeletion)).second;
      seen += pages.size() < kPagesInDeletion ? 1 : 0;
      Request::Words words{"HDEL"};
      std::ranges::transform(pages, std::back_inserter(words), RunKeys::field_of);
      requests.push_back(depot_.keys.request(shelf, std::move(words), nullptr));
      requests.back()->is_patient = false;
    }
    client_.ask(requests, kDeletionLimit);
    for (size_t index = 0; index < requests.size(); ++index) {
      if (!requests[index]->has_succeeded()) {
        const auto& [shelf, pages] = taken[index];
        seen = std::max<uint32_t>(seen, shelf + 1);
        for (const Nonce page : pages) {
          depot_.litter.add(shelf, page);
        }
      }
    }
  }
}

}  // namespace mpager
