// An eviction, from top to bottom: the table chooses pages, their space unmaps them, their contents
// are copied to frames, the table records it all, and the writer is woken for those that are dirty.
#include "userspace/pager/reclaim/evictor.hpp"

#include <algorithm>
#include <thread>

#include "common/base/cache_hint.hpp"
#include "common/base/clock.hpp"

namespace mpager {
namespace {

constexpr std::chrono::microseconds kLongestWaitForPolicy{20'000};
constexpr std::chrono::microseconds kPauseForStarter{100};
constexpr uint64_t kLongestProtectingNs = 50 * kMillisecondNs;
constexpr uint32_t kRoundsBetweenRetries = 16;

}  // namespace

Evictor::Evictor(PageTable& table, Engine& engine, SpaceRegistry& spaces, Writer& writer,
                 const Checksummer& checksum)
    : table_(table), engine_(engine), spaces_(spaces), writer_(writer), checksum_(checksum) {
  requests_.reserve(2 * Budget::kLargestBatch);
  recently_used_.reserve(kSpacesAwake + 1);
}

bool Evictor::run_round() {
  Pressure pressure = table_.pressure();
  if (pressure.shortfall > 0 && pressure.unprotected_aliases > 0) {
    if (!protect_shared_pages()) {
      return false;
    }
    pressure = table_.pressure();
  }
  pages_a_call_ = pressure.budget.pages_a_call(std::min(spaces_.count(), kSpacesAwake));
  requests_.clear();
  size_t progress = 0;
  if (pressure.shortfall > 0) {
    progress = table_.choose_victims(requests_, false);
    if (progress + requests_.size() == 0 && table_.pressure().is_tight()) {
      engine_.flush();
      engine_.await_victims(kLongestWaitForPolicy);
      progress = table_.choose_victims(requests_, true);
    }
  }
  hold_back_shared_pages();
  if (pressure.shortfall > 0 || pressure.window_excess > 0) {
    table_.choose_to_park(requests_);
  }
  progress += park_requested();
  // Other threads are woken only now, or each page that is moved would interrupt them.
  if (table_.pressure().has_writing_to_do) {
    writer_.wake();
  }
  retry_unevictable_pages();
  return progress > 0;
}

// Pages that are known to be cold go first. Then comes parking, since it costs little if the page
// was in use after all. Shared pages are not protected, since there is room for their copies, and
// each first write would take a fault.
bool Evictor::shed_round(uint32_t most, bool may_park) {
  pages_a_call_ = kPagesShedAtOnce;
  requests_.clear();
  size_t progress = 0;
  table_.choose_latecomers(requests_, most);
  if (requests_.empty() && may_park) {
    table_.choose_to_park(requests_, most);
  }
  if (requests_.empty()) {
    engine_.flush();
    engine_.await_victims(kLongestWaitForPolicy);
    progress = table_.choose_victims(requests_, false, most);
    hold_back_shared_pages();
  }
  progress += park_requested();
  writer_.wake();
  return progress > 0;
}

// While there is room for a copy of each, shared pages are left alone. Then they are protected,
// rather than anything evicted. Returns false while some space must be asked again.
bool Evictor::protect_shared_pages() {
  bool is_done = true;
  for (const std::shared_ptr<Space>& space : spaces_.all()) {
    const std::lock_guard space_lock(space->mutex);
    if (!space->is_stalled() && !spaces_.end_if_gone(*space)) {
      is_done &= space->protect_shared_pages();
    }
  }
  const uint64_t now = monotonic_ns();
  protecting_since_ns_ = is_done ? 0 : protecting_since_ns_ == 0 ? now : protecting_since_ns_;
  return is_done || now > protecting_since_ns_ + kLongestProtectingNs;
}

void Evictor::note_busy(const Space& space, Requests requests) {
  if (std::ranges::any_of(requests, [](const ParkRequest& request) { return request.is_shared; })) {
    busy_sharer_ = space.id();
  }
}

// While one sharer is forking or starting, taking a page from the others would only make a copy.
void Evictor::hold_back_shared_pages() {
  const std::shared_ptr<Space> space = busy_sharer_ ? spaces_.find(*busy_sharer_) : nullptr;
  std::unique_lock lock = space ? std::unique_lock(space->mutex) : std::unique_lock<SpaceMutex>();
  const bool is_starting = space && space->is_starting();
  if (!space || space->is_gone() || space->is_stalled() ||
      !(is_starting || space->is_forking() || space->faults()->has_event_due())) {
    busy_sharer_.reset();
    return;
  }
  lock.unlock();
  const auto shared = std::partition(requests_.begin(), requests_.end(),
                                     [](const ParkRequest& request) { return !request.is_shared; });
  table_.hand_back(std::span(shared, requests_.end()));
  requests_.erase(shared, requests_.end());
  if (is_starting && requests_.empty() && table_.pressure().is_tight()) {
    std::this_thread::sleep_for(kPauseForStarter);  // handlers outrank it, and would take its core
  }
}

size_t Evictor::park_requested() {
  std::ranges::sort(requests_, {}, [](const ParkRequest& request) {
    return std::pair(request.key, !request.is_victim);
  });
  const auto is_same = [](const auto& one, const auto& other) { return one.key == other.key; };
  requests_.erase(std::unique(requests_.begin(), requests_.end(), is_same), requests_.end());
  size_t progress = 0;
  for (Requests rest = requests_; !rest.empty();) {
    const SpaceId id = space_of(rest.front().key);
    size_t count = 1;
    while (count < std::min(rest.size(), pages_a_call_) && space_of(rest[count].key) == id) {
      ++count;
    }
    if (const std::shared_ptr<Space> space = spaces_.find(id)) {
      progress += park_in(*space, rest.first(count));
      rest_other_spaces(id);
    }
    rest = rest.subspan(count);
  }
  return progress;
}

size_t Evictor::park_in(Space& space, Requests requests) {
  std::unique_lock alone(space.mutex, std::defer_lock);
  std::shared_lock beside_faults(space.mutex, std::defer_lock);
  space.is_foreign() ? alone.lock() : beside_faults.lock();
  const bool is_free = !space.has_ended() && resume(space);
  if (is_free && !space.is_ready_to_park() && !space.is_gone()) {
    note_busy(space, requests);
    table_.hand_back(requests);
    return 0;
  }
  for (ParkRequest& request : requests) {
    request.is_kept = space.is_kept(address_of(request.key));
  }
  size_t progress = table_.begin_park(requests);
  if (requests.empty()) {
    return progress;
  }
  note_calls(requests);
  if (!is_free) {
    return progress + give_up(space, requests);
  }
  progress += unmap(space, requests, ParkTry::kFirst);
  if (requests.empty()) {
    return progress;
  }
  // An event that was read during the first try may have changed those pages' records.
  if (!space.is_ready_to_park()) {
    table_.hand_back(requests);
    return progress + table_.fail_park({});
  }
  progress += table_.begin_park(requests);
  return progress + (requests.empty() ? 0 : unmap(space, requests, ParkTry::kLast));
}

size_t Evictor::unmap(Space& space, Requests& requests, ParkTry attempt) {
  const Unmapper::Progress progress = space.unmap(requests);
  if (progress == Unmapper::Progress::kDone) {
    return collect(space, requests, std::span(results_).first(requests.size()), attempt);
  }
  if (progress == Unmapper::Progress::kStalled) {
    space.stalled_requests_.assign(requests.begin(), requests.end());
  }
  return give_up(space, std::exchange(requests, {}));
}

// The slow part: the contents are looked at and copied outside the table's lock.
size_t Evictor::collect(Space& space, Requests& requests, std::span<ParkResult> results,
                        ParkTry attempt) {
  for (size_t index = 0; index < requests.size(); ++index) {
    ParkResult& result = results[index] = {.outcome = space.outcome(index)};
    result.is_unmarked = result.outcome == ParkOutcome::kTakenUnmarked;
    result.outcome = result.is_unmarked ? ParkOutcome::kTaken : result.outcome;
    if (result.outcome == ParkOutcome::kTaken && !requests[index].is_protected) {
      result.is_zero = !requests[index].has_file && is_zero_page(space.contents(index));
      if (requests[index].needs_checksum) {
        result.checksum = checksum_(space.contents(index));
      }
    }
  }
  if (std::ranges::count(results, ParkOutcome::kChanging, &ParkResult::outcome) > 0) {
    note_busy(space, requests);
  }
  table_.lend_frames(requests, results);
  for (size_t index = 0; index < requests.size(); ++index) {
    if (results[index].frame_data != nullptr) {
      copy_past_cache(results[index].frame_data, space.contents(index), kPageBytes);
    }
  }
  finish_copies_past_cache();
  space.mutex.take_back();
  const size_t progress = table_.finish_park(requests, results, attempt, space.is_foreign());
  space.note_parked(results);
  return progress;
}

size_t Evictor::give_up(Space& space, Requests requests) {
  if (spaces_.end_if_gone(space)) {
    table_.fail_park({});
    return requests.size();
  }
  const size_t progress = table_.fail_park(requests);
  space.note_parked({});
  return progress;
}

bool Evictor::resume(Space& space) {
  if (!space.is_stalled()) [[likely]] {
    return true;
  }
  if (space.progress() != Unmapper::Progress::kDone) {
    return false;
  }
  std::vector<ParkRequest> stalled = std::exchange(space.stalled_requests_, {});
  for (ParkRequest& request : stalled) {
    request.is_shared = false;
    request.is_victim = false;  // they were counted as unevictable, so the policy has let go
  }
  Requests requests = stalled;
  std::vector<ParkResult> results(stalled.size());
  collect(space, requests, results, ParkTry::kResumed);
  return true;
}

// All protected pages share one call, and so do the others where they are adjacent.
void Evictor::note_calls(Requests requests) {
  float average = calls_a_page_;
  for (size_t index = 0; index < requests.size(); ++index) {
    const bool follows = index > 0 && requests[index - 1].key + 1 == requests[index].key;
    average += ((requests[index].is_protected || follows ? 0.0F : 1.0F) - average) / 256;
  }
  calls_a_page_ = average;
}

void Evictor::rest_other_spaces(SpaceId used) {
  std::erase(recently_used_, used);
  recently_used_.push_back(used);
  if (recently_used_.size() <= kSpacesAwake) {
    return;
  }
  if (const std::shared_ptr<Space> space = spaces_.find(recently_used_.front())) {
    const std::lock_guard space_lock(space->mutex);
    if (!space->is_stalled()) {
      space->rest();
    }
  }
  recently_used_.erase(recently_used_.begin());
}

void Evictor::retry_unevictable_pages() {
  if (rounds_until_retry_ > 0) {
    --rounds_until_retry_;
    return;
  }
  requests_.clear();
  table_.choose_unevictable(requests_);
  rounds_until_retry_ = park_requested() > 0 ? 0 : kRoundsBetweenRetries;
}

void Evictor::evict(KeyRange range) {
  const std::vector<PageView> pages = table_.pages_in(range);
  for (size_t first = 0; first < pages.size(); first += kMaxParkPages) {
    const KeyRange batch{pages[first].key,
                         pages[std::min(first + kMaxParkPages, pages.size()) - 1].key + 1};
    requests_.clear();
    table_.evict(batch, requests_);
    park_requested();
    table_.evict(batch, requests_);  // those that have just been parked
    engine_.flush();
    writer_.wake();
  }
}

}  // namespace mpager
