#pragma once

#include <span>
#include <string>

#include "common/base/error.hpp"
#include "userspace/os/uffd/userfault.hpp"
#include "userspace/pager/page/page.hpp"

namespace mpager {

// How often the kernel has given a thread a core, and for how long in all. Zeros if it is unknown.
struct ThreadRuns {
  uint64_t count = 0;
  uint64_t cpu_ns = 0;
};

// The system calls that put pages into one space. They are made under the space's lock, which
// several threads may share. Those that return int give 0 or an errno, and EAGAIN means that a
// later try may succeed.
class AddressSpace {
 public:
  virtual ~AddressSpace() = default;

  // What the handlers listen to. Null if the faulting thread serves its own faults.
  virtual const Userfault* faults() const = 0;
  // A protected page faults when written.
  virtual Userfault::Copied install(uint64_t address, const std::byte* contents, size_t bytes,
                                    CopyMode mode) = 0;
  virtual Userfault::Copied install_zeros(uint64_t address, const std::byte* zeros, size_t bytes) {
    return install(address, zeros, bytes, {});
  }
  // Whether clean pages may be installed with write protection.
  virtual bool can_protect_clean() const { return false; }
  virtual int unprotect(KeyRange /*range*/) { return 0; }
  // The page faulted though the table has it mapped: most often another thread's fault has just
  // brought it in. If instead it was discarded unseen, this gives it the zeros, or makes it raise
  // SIGBUS if there are none, and returns 0.
  virtual int refill_if_discarded(uint64_t address, const std::byte* zeros) = 0;
  // Copies words of a mapped page, if that can be done without any fault. They are only a hint.
  virtual bool peek(uint64_t /*address*/, std::span<uint64_t> /*words*/) { return false; }
  virtual ThreadRuns runs_of(pid_t /*thread*/) const { return {}; }
  // A fault that a handler took cannot be served. Throws if the program cannot go on.
  virtual void refuse(uint64_t /*address*/, const std::string& reason) { throw Error(reason); }
};

}  // namespace mpager
