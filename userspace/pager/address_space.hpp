#pragma once

#include <string>

#include "common/base/error.hpp"
#include "common/base/size.hpp"
#include "userspace/os/uffd/userfault.hpp"

namespace mpager {

// The system calls that put pages into one space: another process, or this one's regions. A Parker
// takes them out. Calls are made under the space's lock, which several threads may share.
class AddressSpace {
 public:
  virtual ~AddressSpace() = default;

  // What the handlers listen to. Null if the faulting thread serves its own faults.
  virtual const Userfault* faults() const = 0;
  // EAGAIN means that a later try may succeed. A protected page faults when written.
  virtual Userfault::Copied install(uint64_t address, const std::byte* contents, size_t bytes,
                                    CopyMode mode) = 0;
  virtual Userfault::Copied install_zeros(uint64_t address, const std::byte* zeros, size_t bytes) {
    return install(address, zeros, bytes, {});
  }
  virtual bool can_guard() const { return false; }
  virtual void unguard(uint64_t /*address*/) {}
  // The page faulted though the table has it mapped: most often another thread's fault has just
  // brought it in. If instead it was discarded behind the pager's back, this gives it the zeros, or
  // makes it raise SIGBUS if there are none, and returns 0. Else it returns an errno.
  virtual int mend(uint64_t address, const std::byte* zeros) = 0;
  // A fault that a handler took cannot be served. Throws if the program cannot go on.
  virtual void refuse(uint64_t address, const std::string& reason) = 0;
  virtual bool is_gone() const { return false; }
};

}  // namespace mpager
