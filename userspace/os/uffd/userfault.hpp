#pragma once

#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <span>

#include "common/threads/keeper.hpp"
#include "userspace/os/uffd/kernel_abi.hpp"

namespace mpager {

// What paging a whole process needs. The kernel grants fork events to CAP_SYS_PTRACE only.
inline constexpr uint64_t kProcessFeatures = UFFD_FEATURE_EVENT_FORK | UFFD_FEATURE_EVENT_REMAP |
                                             UFFD_FEATURE_EVENT_REMOVE | UFFD_FEATURE_EVENT_UNMAP |
                                             UFFD_FEATURE_THREAD_ID | UFFD_FEATURE_EXACT_ADDRESS |
                                             kernel::kFeatureMove | kernel::kFeatureProtectAbsent;

struct CopyMode {
  bool protects = false;
  bool wakes = false;
};

// One userfaultfd. Calls that return int give 0 or an errno.
class Userfault {
 public:
  struct Copied {
    size_t bytes;
    int error;  // 0 whenever any byte was copied
  };

  // `idle_page` is never registered for write protection, or never holds a marker.
  explicit Userfault(UniqueFd fd, uint64_t idle_page = 0);

  // /dev/userfaultfd, or no descriptor, with errno set.
  static UniqueFd open_device();
  // A descriptor for this process, from the device if there is one. Sets errno on failure.
  static UniqueFd create(int device);
  // One that any user may have. It sees no fault that the kernel takes in a system call.
  static UniqueFd create_for_user_mode();
  static bool is_userfault(int fd);
  static int enable(int fd, uint64_t features);

  // Not for the threads of a program that uses the library, as the other calls are.
  int fd() const { return fd_.get(); }
  int control(unsigned long request, void* argument) const;
  Copied copy(uint64_t address, const std::byte* contents, size_t bytes, CopyMode mode = {}) const;
  // Stops at anything that is there already, a marker or a guard too.
  Copied map_zero_pages(uint64_t address, size_t bytes) const;
  // These two also set and clear markers, where there is no page.
  int protect(uint64_t address, size_t bytes) const;
  int unprotect(uint64_t address, size_t bytes) const;
  // Every touch of the page raises SIGBUS, until it is installed or discarded.
  int poison(uint64_t address) const;
  int register_range(uint64_t address, size_t bytes, uint64_t modes) const;
  int unregister_range(uint64_t address, size_t bytes) const;
  void wake(uint64_t address, size_t bytes) const;
  bool memory_is_gone() const { return probe() == ESRCH; }
  // Whether the process is in a call whose event is unread, or was read a moment ago.
  bool has_event_due() const { return probe() == EAGAIN; }
  // Never blocks. The kernel hands out all waiting faults before any event.
  std::span<uffd_msg> read(std::span<uffd_msg> buffer) const;

 private:
  int probe() const;

  KeptFd fd_;
  bool takes_nowait_;
  uint64_t idle_page_;
};

}  // namespace mpager
