#pragma once

#include <cstdint>

#include "common/policy/page_ledger.hpp"

namespace mpager {

struct PageEvent {
  enum Kind : uint8_t {
    kAdmitMapped,
    kAdmitParked,
    kAccess,
    kPark,
    kRemove,
    kHandBack,
    kTaken,  // a current victim left the queue; posted only for a recording
  };

  PageId page;
  Generation generation;
  Kind kind;
  uint8_t flags;  // mpager_request_flag
};

}  // namespace mpager
