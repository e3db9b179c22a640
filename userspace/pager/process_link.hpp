#pragma once

#include <sys/types.h>

#include <cstdint>
#include <memory>

#include "userspace/os/proc/page_map.hpp"

namespace mpager {

// What the pager knows of a process beyond its userfaultfd. Calls are made under the space's lock.
class ProcessLink {
 public:
  virtual ~ProcessLink() = default;

  virtual pid_t pid() const = 0;
  virtual bool has_agent() const = 0;
  // Null if it cannot be read.
  virtual std::shared_ptr<const PageMap> page_map() = 0;

  // The shim makes its changes of the memory map one at a time, and counts each start and end.
  virtual uint32_t shim_changes() const = 0;
  virtual uint64_t last_moved_by_shim() const = 0;

  // A held page must stay mapped and writable. While the process is frozen, no hold begins.
  virtual void set_frozen(bool is_frozen) = 0;
  virtual bool is_held(uint64_t address) const = 0;
};

}  // namespace mpager
