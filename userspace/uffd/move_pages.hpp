// Takes pages out of a process with UFFDIO_MOVE, which is atomic and refuses pages that a device is
// writing to. Write-protecting, copying and discarding would lose such writes.
//
// The shim's agent runs this too, so it calls nothing but `sys`, which makes a system call and
// returns the result or minus the errno.
#pragma once

#include <sys/syscall.h>

#include <cerrno>

#include "userspace/uffd/kernel_abi.hpp"
#include "userspace/uffd/park_outcome.hpp"

namespace mpager {

// Page `n` goes to page `n` of the staging area, which must be registered and empty.
struct PageMoves {
  static constexpr uint64_t kPage = 4096;

  // An outcome is left as it is if an event must be read first.
  template <typename SystemCall>
  void perform(SystemCall sys) const {
    if (!move_runs(sys)) {
      find_unreported_moves(sys);
    }
  }

  long userfault;
  uint64_t staging;
  const uint64_t* addresses;  // in rising order
  ParkOutcome* outcomes;
  uint32_t count;

 private:
  static ParkOutcome outcome_of(long error) {
    return error == -EEXIST   ? ParkOutcome::kTaken
           : error == -ENOENT ? ParkOutcome::kAbsent
           : error == -EBUSY  ? ParkOutcome::kShared
                              : ParkOutcome::kRefused;
  }

  uint32_t adjacent_pages(uint32_t first, uint32_t most) const {
    uint32_t length = 1;
    while (length < most && first + length < count &&
           addresses[first + length] == addresses[first] + length * kPage) {
      ++length;
    }
    return length;
  }

  // Returns whether every call did all that it was asked.
  template <typename SystemCall>
  bool move_runs(SystemCall sys) const {
    bool smooth = true;
    uint32_t most = kMaxParkPages;
    for (uint32_t next = 0; next < count;) {
      const uint32_t length = adjacent_pages(next, most);
      kernel::Move move{staging + next * kPage, addresses[next], length * kPage,
                        kernel::kMoveWithoutWaking, 0};
      const long result = sys(SYS_ioctl, userfault, kernel::kMoveIoctl, &move);
      smooth = smooth && result == 0;
      if (move.moved > 0) {
        for (uint64_t page = 0; page < static_cast<uint64_t>(move.moved) / kPage; ++page) {
          outcomes[next++] = ParkOutcome::kTaken;
        }
        most = 2 * length;
      } else if (result == -EAGAIN) {
        break;
      } else if (length > 1) {
        most = length / 2;  // the run may span two mappings
      } else {
        outcomes[next++] = outcome_of(result);
      }
    }
    return smooth;
  }

  // Some kernels under-report a move that stops early.
  template <typename SystemCall>
  void find_unreported_moves(SystemCall sys) const {
    unsigned char present[kMaxParkPages];
    if (sys(SYS_mincore, staging, count * kPage, present) != 0) {
      return;
    }
    for (uint32_t page = 0; page < count; ++page) {
      if ((present[page] & 1) != 0) {
        outcomes[page] = ParkOutcome::kTaken;
      }
    }
  }
};

}  // namespace mpager
