// Finds the places where code makes the system calls that the shim hooks.
#pragma once

#include <sys/types.h>

#include <map>
#include <mutex>
#include <tuple>
#include <vector>

#include "userspace/protocol/hooked_calls.hpp"

namespace mpager {

struct MemoryArea;

// In rising order. Their addresses are offsets in the file.
std::vector<protocol::CallSite> call_sites_in_file(int fd);

// Reads each file once. For any thread.
class CallSites {
 public:
  // Those of the code that a process has mapped from files in a range, in rising order.
  // The mapping around `shim` is left out. It throws if this process has no descriptor left.
  std::vector<protocol::CallSite> in_process(pid_t pid, uint64_t start, uint64_t end,
                                             uint64_t shim = 0);

 private:
  using Version = std::tuple<dev_t, ino_t, time_t, long>;

  const std::vector<protocol::CallSite>& in_file_of(pid_t pid, const MemoryArea& area);

  std::mutex mutex_;
  std::map<Version, std::vector<protocol::CallSite>> files_;
};

}  // namespace mpager
