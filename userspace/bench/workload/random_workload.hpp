// The random workload of every scenario in which mpager serves the faults.
#pragma once

#include <sys/types.h>

#include "mpager/mpager.h"
#include "userspace/bench/workload/working_set.hpp"

namespace mpager::bench {

struct Workload {
  size_t bytes = kWorkingSetBytes;
  unsigned threads = 1;
  bool writes = false;  // by one thread only
  bool is_direct = false;
  mpager_store store = MPAGER_STORE_FILE;  // of a region
  Contents contents = Contents::kRandom;
  bool idles = false;         // afterwards, to see what CPU the pager uses then
  bool verifies_all = false;  // afterwards, since random touches miss some pages
  unsigned servers = 0;       // that take the place of the disk; several form a cluster
  size_t bytes_over_budget = kWorkingSetBytes / kBudgetBytes;

  size_t budget_bytes() const { return bytes / bytes_over_budget; }
};

// Paged memory, whether by `run` or in a region.
class PagedMemory {
 public:
  virtual ~PagedMemory() = default;

  virtual std::byte* data() const = 0;
  // Since the start, without cpu_ns.
  virtual Usage usage() const = 0;
  // This one, and those of its pager.
  virtual std::vector<pid_t> processes() const = 0;
};

// Reads a line such as "VmPTE:  52 kB".
uint64_t bytes_in_proc_file(const std::string& path, const std::string& label);

// Throws Unavailable unless the machine can hold the workload's store.
void check_room_for(const Workload& workload);

Measurement measure_workload(const PagedMemory& memory, const Workload& workload,
                             const Settings& settings);

}  // namespace mpager::bench
