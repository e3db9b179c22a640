#pragma once

#include "userspace/pager/reclaim/writer.hpp"
#include "userspace/pager/space/space_registry.hpp"

namespace mpager {

// Takes pages out of their spaces, a batch at a time. Unless it says otherwise, a call needs the
// reclaimer's lock and no other. A signal handler may be the caller, so a round allocates nothing.
class Evictor {
 public:
  Evictor(PageTable& table, Engine& engine, SpaceRegistry& spaces, Writer& writer,
          const Checksummer& checksum);

  // Returns whether any page has left.
  bool run_round();
  // The same though there is room, for at most so many pages.
  bool shed_round(uint32_t most, bool may_park);
  // What made a page unevictable may have passed. Most calls do nothing while it has not.
  void retry_unevictable_pages();
  // Few, since a fault may have to wait for them.
  static constexpr uint32_t kPagesShedAtOnce = 32;
  // Evicts what it can of the range.
  void evict(KeyRange range);

  // Needs no lock. Whether pages have lately left many to a system call.
  bool is_cheap() const { return calls_a_page_.load(std::memory_order_relaxed) < kCheapCallsAPage; }
  // Needs the space's lock alone. False while a park is still stalled there.
  bool resume(Space& space);

 private:
  // Each one that is not resting holds up to kMaxParkPages of RAM.
  static constexpr size_t kSpacesAwake = 4;
  static constexpr float kCheapCallsAPage = 0.1;
  using Requests = std::span<ParkRequest>;

  bool protect_shared_pages();
  void note_busy(const Space& space, Requests requests);
  void hold_back_shared_pages();
  // These return how many pages have left the mapped window or the unevictable ones.
  size_t park_requested();
  size_t park_in(Space& space, Requests requests);
  // These two leave in `requests` the pages that are worth a second try.
  size_t unmap(Space& space, Requests& requests, ParkTry attempt);
  size_t collect(Space& space, Requests& requests, std::span<ParkResult> results, ParkTry attempt);
  size_t give_up(Space& space, Requests requests);
  void note_calls(Requests requests);
  void rest_other_spaces(SpaceId used);

  PageTable& table_;
  Engine& engine_;
  SpaceRegistry& spaces_;
  Writer& writer_;
  const Checksummer& checksum_;
  std::vector<ParkRequest> requests_;
  std::array<ParkResult, kMaxParkPages> results_;  // too much for a signal stack
  std::vector<SpaceId> recently_used_;
  std::atomic<float> calls_a_page_ = 0;
  size_t pages_a_call_ = kMaxParkPages;  // each takes RAM in the space's buffer
  uint32_t rounds_until_retry_ = 0;
  uint64_t protecting_since_ns_ = 0;
  std::optional<SpaceId> busy_sharer_;
};

}  // namespace mpager
