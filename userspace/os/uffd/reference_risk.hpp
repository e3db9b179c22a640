#pragma once

#include <sys/types.h>

#include <cstdint>
#include <string>

#include "common/threads/keeper.hpp"

namespace mpager {

// Whether anything on this machine may be reading into memory through plain references. Testing
// for them doubles the cost of an eviction, so it is done only then. Not thread-safe.
class ReferenceRisk {
 public:
  ReferenceRisk();

  // It allocates nothing, and costs one read unless a device has come or gone.
  bool exists(pid_t process);

 private:
  KeptFd device_events_;
  uint64_t seen_events_ = UINT64_MAX;
  bool has_file_system_ = false;
  bool has_kernel_tls_ = false;
};

// Empty, unless such a file system is mounted here and the test cannot be made. Then it is a
// sentence with the reason and the fix.
std::string reference_hazard();

}  // namespace mpager
