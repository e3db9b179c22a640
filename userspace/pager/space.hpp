#pragma once

#include <memory>
#include <vector>

#include "common/base/adaptive_mutex.hpp"
#include "userspace/pager/address_ranges.hpp"
#include "userspace/pager/handler_choice.hpp"
#include "userspace/pager/parker.hpp"
#include "userspace/pager/sweeps.hpp"
#include "userspace/uffd/userfault.hpp"

namespace mpager {

struct ParkRequest {
  PageId id;
  Generation generation;
  bool is_victim;
  PageKey key;
};

// One address space under the pager.
//
// Reading an event lets the program go on, so the lock is held from reading an event until it is
// applied, and around every install and park. Otherwise a stale page could follow a discard.
struct Space {
  Space(SpaceId number, Userfault descriptor, uint64_t token_page, uint64_t secret)
      : id(number), userfault(std::move(descriptor)), token_address(token_page), token(secret) {}

  const SpaceId id;
  const Userfault userfault;
  // A process that reads this address finds the token, and can then prove which space is its own.
  const uint64_t token_address;
  const uint64_t token;

  AdaptiveMutex mutex;
  bool has_ended = false;
  std::shared_ptr<Parker> parker;  // none until the agent calls, and after it hangs up
  // While a park is stalled, nothing else may happen to this space.
  std::shared_ptr<Parker> stalled_parker;
  std::vector<ParkRequest> stalled_requests;
  AddressRanges wiped_on_fork;
  AddressRanges left_out_of_fork;
  Sweeps sweeps;
  HandlerChoice handlers;
};

}  // namespace mpager
