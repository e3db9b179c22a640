#pragma once

#include <deque>
#include <span>

#include "userspace/pager/space_registry.hpp"

namespace mpager {

// Takes chosen pages out of their spaces, and records where each one ended up.
class Parking {
 public:
  Parking(PageTable& table, SpaceRegistry& spaces, const Checksummer& checksum)
      : table_(table), spaces_(spaces), checksum_(checksum) {}

  // Needs the reclaimer's lock and no other. Reorders the requests, and skips those that have gone
  // stale. Returns how many pages left the mapped window or the stuck ones.
  size_t park(std::span<ParkRequest> requests);

  // Needs the space's lock. False while a park is still stalled there.
  bool resume(Space& space);

 private:
  size_t park_in(Space& space, std::span<const ParkRequest> requests);
  size_t ask(Space& space, std::vector<ParkRequest>& requests, bool is_last_try);
  // Leaves in `requests` the pages that are worth a second try.
  size_t record(Parker& parker, std::vector<ParkRequest>& requests, bool is_last_try);
  size_t give_up(Space& space, std::span<const ParkRequest> requests);
  void rest_other_parkers(SpaceId used);

  PageTable& table_;
  SpaceRegistry& spaces_;
  const Checksummer& checksum_;
  std::deque<SpaceId> recently_used_;
};

}  // namespace mpager
