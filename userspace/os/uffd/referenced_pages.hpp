// UFFDIO_MOVE refuses a pinned page, but not one with a plain reference. NFS, Ceph, kernel TLS and
// others read into memory through those, and such a read would land in a page that has left.
//
// Migration refuses a page with any reference, and harms none. So it serves as a test of the pages
// that have been moved, which nobody can take a new reference to. The agent runs this too.
#pragma once

#include <linux/mempolicy.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include <cerrno>
#include <cstdint>

#include "userspace/os/uffd/park_outcome.hpp"

namespace mpager {

template <typename SystemCall>
class ReferenceTest {
 public:
  // A mapping with one policy throughout is not split by the calls that follow.
  ReferenceTest(SystemCall sys, uint64_t staging) : sys_(sys), staging_(staging) {
    sys_(SYS_mbind, staging, kMaxParkPages * kPage, MPOL_LOCAL, 0, 0, 0);
  }

  // Sets the flag of each page of the staging area that is in use, among those that are there.
  template <typename IsThere>
  void run(uint32_t count, IsThere is_there, bool* is_referenced) const {
    const auto touch_pages = [&] {
      for (uint32_t page = 0; page < count; ++page) {
        if (is_there(page)) {
          [[maybe_unused]] const char byte =
              *reinterpret_cast<volatile char*>(staging_ + page * kPage);
        }
      }
    };
    // The test passes over a page on its way to the kernel's swap, whose touch then faults.
    for (long faults = -1; faults != count_faults();) {
      touch_pages();
      faults = count_faults();
      test(0, count, is_referenced);
      touch_pages();
    }
  }

 private:
  static constexpr uint64_t kPage = 4096;

  long count_faults() const {
    rusage usage;
    usage.ru_minflt = usage.ru_majflt = 0;
    sys_(SYS_getrusage, RUSAGE_THREAD, &usage);
    return usage.ru_minflt + usage.ru_majflt;
  }

  // A call costs as much as 16 pages, so a few are judged together.
  void test(uint32_t first, uint32_t count, bool* is_referenced) const {
    const bool fails = sys_(SYS_mbind, staging_ + first * kPage, count * kPage, MPOL_LOCAL, 0, 0,
                            MPOL_MF_MOVE | MPOL_MF_STRICT) == -EIO;
    if (fails && count > 8) {
      test(first, count / 2, is_referenced);
      test(first + count / 2, count - count / 2, is_referenced);
      return;
    }
    for (uint32_t page = first; page < first + count; ++page) {
      is_referenced[page] = fails;
    }
  }

  SystemCall sys_;
  uint64_t staging_;
};

}  // namespace mpager
