// Takes pages out of a process with UFFDIO_MOVE, which is atomic and refuses pages that a device is
// writing to. Write-protecting, copying and discarding would lose such writes.
//
// The agent runs this too, so it calls nothing but `sys`, which makes a system call and returns the
// result or minus the errno.
#pragma once

#include <sys/syscall.h>

#include <cerrno>

#include "userspace/os/uffd/kernel_abi.hpp"
#include "userspace/os/uffd/park_outcome.hpp"

namespace mpager {

// Page `n` goes to page `n` of the staging area, which must be registered and empty.
struct PageMoves {
  static constexpr uint64_t kPage = 4096;

  // An outcome is left as it is if an event must be read first. `on_taken(first, count)` follows
  // each move at once.
  //
  // Some kernels under-report a move that stops early. So unless this returns true, pages may be in
  // the staging area that are not kTaken.
  template <typename SystemCall, typename OnTaken>
  bool perform(SystemCall sys, OnTaken on_taken) const {
    bool is_smooth = true;
    uint32_t most = kMaxParkPages;
    for (uint32_t next = 0; next < count;) {
      const uint32_t length = adjacent_pages(next, most);
      kernel::Move move{staging + next * kPage, addresses[next], length * kPage,
                        kernel::kMoveWithoutWaking, 0};
      const long result = sys(SYS_ioctl, userfault, kernel::kMoveIoctl, &move);
      is_smooth = is_smooth && (result == 0 || result == -EINVAL);
      if (move.moved > 0 || result == -EEXIST) {
        const uint32_t first = next;
        do {
          outcomes[next++] = ParkOutcome::kTaken;
        } while (static_cast<int64_t>((next - first) * kPage) < move.moved);
        on_taken(first, next - first);
        most = 2 * length;
      } else if (result == -EAGAIN) {
        break;
      } else if (length > 1) {
        most = length / 2;  // the run may span two mappings
      } else {
        outcomes[next++] = result == -ENOENT  ? ParkOutcome::kAbsent
                           : result == -EBUSY ? ParkOutcome::kShared
                                              : ParkOutcome::kRefused;
      }
    }
    return is_smooth;
  }

  long userfault;
  uint64_t staging;
  const uint64_t* addresses;  // in rising order
  ParkOutcome* outcomes;
  uint32_t count;

 private:
  uint32_t adjacent_pages(uint32_t first, uint32_t most) const {
    uint32_t length = 1;
    while (length < most && first + length < count &&
           addresses[first + length] == addresses[first] + length * kPage) {
      ++length;
    }
    return length;
  }
};

}  // namespace mpager
