#include "userspace/pager/parking.hpp"

#include <algorithm>

namespace mpager {
namespace {

// Each one that is not resting holds up to kMaxParkPages of RAM.
constexpr size_t kParkersAwake = 4;

struct Fingerprint {
  bool is_zero = false;
  Checksum checksum{};
};

}  // namespace

size_t Parking::park(std::span<ParkRequest> requests) {
  std::ranges::sort(requests, {}, [](const ParkRequest& request) {
    return std::pair(request.key, !request.is_victim);
  });
  requests =
      requests.first(requests.size() - std::ranges::unique(requests, {}, &ParkRequest::key).size());
  size_t progress = 0;
  while (!requests.empty()) {
    const SpaceId id = space_of(requests.front().key);
    size_t count = 1;
    while (count < std::min<size_t>(requests.size(), kMaxParkPages) &&
           space_of(requests[count].key) == id) {
      ++count;
    }
    if (const std::shared_ptr<Space> space = spaces_.find(id)) {
      progress += park_in(*space, requests.first(count));
      rest_other_parkers(id);
    }
    requests = requests.subspan(count);
  }
  return progress;
}

size_t Parking::park_in(Space& space, std::span<const ParkRequest> requests) {
  const std::lock_guard space_lock(space.mutex);
  const bool is_free = resume(space);
  std::vector<ParkRequest> current;
  {
    const auto lock = table_.lock();
    for (const ParkRequest& request : requests) {
      const Page& page = table_[request.id];
      if (page.generation != request.generation || !page.is_in_program()) {
        continue;
      }
      if (page.key == request.key) {
        current.push_back(request);
      } else if (request.is_victim) {
        table_.hand_back(request.id);
      }
    }
  }
  if (current.empty()) {
    return 0;
  }
  if (!is_free || !space.parker) {
    return give_up(space, current);
  }
  size_t progress = ask(space, current, false);
  if (!current.empty()) {
    progress += ask(space, current, true);
  }
  return progress;
}

size_t Parking::ask(Space& space, std::vector<ParkRequest>& requests, bool is_last_try) {
  std::array<uint64_t, kMaxParkPages> addresses;
  std::ranges::transform(requests, addresses.begin(),
                         [](const ParkRequest& request) { return address_of(request.key); });
  const Parker::Progress progress = space.parker->park(std::span(addresses).first(requests.size()));
  if (progress == Parker::Progress::kDone) {
    return record(*space.parker, requests, is_last_try);
  }
  if (progress == Parker::Progress::kStalled) {
    space.stalled_parker = space.parker;
    space.stalled_requests = requests;
  }
  return give_up(space, std::exchange(requests, {}));
}

bool Parking::resume(Space& space) {
  if (!space.stalled_parker) [[likely]] {
    return true;
  }
  if (space.stalled_parker->progress() != Parker::Progress::kDone) {
    return false;
  }
  for (ParkRequest& request : space.stalled_requests) {
    request.is_victim = false;  // they were counted as stuck, so the policy has let go of them
  }
  record(*std::exchange(space.stalled_parker, nullptr), space.stalled_requests, true);
  return true;
}

size_t Parking::record(Parker& parker, std::vector<ParkRequest>& requests, bool is_last_try) {
  std::array<ParkOutcome, kMaxParkPages> outcomes;
  std::array<Fingerprint, kMaxParkPages> prints;
  for (size_t index = 0; index < requests.size(); ++index) {
    outcomes[index] = parker.outcome(index);
    if (outcomes[index] == ParkOutcome::kTaken) {
      prints[index].is_zero = is_zero_page(parker.contents(index));
      if (table_[requests[index].id].slot != Slot::kNone) {
        prints[index].checksum = checksum_(parker.contents(index));
      }
    }
  }

  std::vector<ParkRequest> again;
  std::vector<PageId> dirty_victims;
  size_t progress = 0;
  bool is_changing = false;
  const auto lock = table_.lock();
  for (size_t index = 0; index < requests.size(); ++index) {
    const ParkRequest& request = requests[index];
    const ParkOutcome outcome = outcomes[index];
    if (outcome == ParkOutcome::kChanging) {
      is_changing = true;
      if (request.is_victim) {
        table_.hand_back(request.id);
      }
    } else if (outcome == ParkOutcome::kShared && !is_last_try) {
      again.push_back(request);
    } else if (outcome == ParkOutcome::kAbsent || prints[index].is_zero) {
      table_.counters().evictions += prints[index].is_zero ? 1 : 0;
      table_.forget({request.key, request.key + 1});
      ++progress;
    } else if (outcome == ParkOutcome::kTaken) {
      table_.mark_parked(request.id, parker.contents(index), prints[index].checksum,
                         request.is_victim);
      if (request.is_victim && table_[request.id].state == PageState::kParked) {
        dirty_victims.push_back(request.id);
      }
      ++progress;
    } else {
      progress += table_.mark_stuck(request.id) ? 1 : 0;
    }
  }
  table_.evict(dirty_victims);
  parker.pause_changes(is_changing);
  requests = std::move(again);
  return progress;
}

size_t Parking::give_up(Space& space, std::span<const ParkRequest> requests) {
  if (spaces_.end_if_gone(space)) {
    return requests.size();
  }
  const auto lock = table_.lock();
  return std::ranges::count_if(
      requests, [this](const ParkRequest& request) { return table_.mark_stuck(request.id); });
}

void Parking::rest_other_parkers(SpaceId used) {
  std::erase(recently_used_, used);
  recently_used_.push_back(used);
  if (recently_used_.size() <= kParkersAwake) {
    return;
  }
  if (const std::shared_ptr<Space> space = spaces_.find(recently_used_.front())) {
    const std::lock_guard space_lock(space->mutex);
    if (space->parker && !space->stalled_parker) {
      space->parker->rest();
    }
  }
  recently_used_.pop_front();
}

}  // namespace mpager
