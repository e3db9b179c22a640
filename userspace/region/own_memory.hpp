#pragma once

#include <array>
#include <functional>
#include <memory>

#include "common/system/mapping.hpp"
#include "mpager/mpager.h"
#include "userspace/pager/budget/mapped_runs.hpp"
#include "userspace/pager/space/space.hpp"

namespace mpager {

// The regions of one pager in this process, as one way of taking faults sees them.
class OwnMemory : public Space {
 public:
  OwnMemory() : Space(false) {}

  virtual mpager_fault_mode mode() const = 0;
  // Null unless each stretch of mapped pages costs the kernel a mapping.
  virtual MappedRuns* mapped_runs() { return nullptr; }

  // These need the space's lock, not shared. The first two throw.
  // Makes inaccessible addresses fault to the pager.
  virtual void attach(std::span<std::byte> region, bool is_writable) = 0;
  // The pages fault again, as if they had never been touched.
  virtual void release(std::span<std::byte> pages) = 0;
  // The caller unmaps the addresses.
  virtual void detach(std::span<std::byte> /*region*/) {}
  // Lets the pages that were refused fault again.
  virtual void unpoison(const std::function<bool(uint64_t address)>& /*is_absent*/) {}
};

// Each throws an Error that says why its mode is not available.
std::shared_ptr<OwnMemory> make_userfault_memory(mpager_fault_mode mode);
std::shared_ptr<OwnMemory> make_portable_memory();
inline std::shared_ptr<OwnMemory> make_own_memory(mpager_fault_mode mode) {
  return mode == MPAGER_FAULTS_PORTABLE ? make_portable_memory() : make_userfault_memory(mode);
}

// Fastest first.
inline constexpr std::array kFaultModes{std::pair{MPAGER_FAULTS_INLINE, "inline"},
                                        std::pair{MPAGER_FAULTS_THREAD, "thread"},
                                        std::pair{MPAGER_FAULTS_PORTABLE, "portable"}};

inline uint64_t address_at(const std::byte* pointer) { return reinterpret_cast<uint64_t>(pointer); }

// Calls `visit(first, count)` for each stretch of adjacent requests that are chosen.
template <typename Choose, typename Visit>
void for_each_run(std::span<const ParkRequest> requests, Choose is_chosen, Visit visit) {
  for (size_t first = 0, end = 1; first < requests.size(); first = end++) {
    if (is_chosen(requests[first])) {
      while (end < requests.size() && is_chosen(requests[end]) &&
             requests[end].key == requests[end - 1].key + 1) {
        ++end;
      }
      visit(first, end - first);
    }
  }
}

}  // namespace mpager
