// What Linux 6.8 and later added to userfaultfd and madvise, for builds against older headers.
#pragma once

#include <linux/userfaultfd.h>
#include <sys/ioctl.h>

#include <cstdint>

namespace mpager::kernel {

struct Move {
  uint64_t destination;
  uint64_t source;
  uint64_t bytes;
  uint64_t mode;
  int64_t moved;
};

struct Poison {
  uffdio_range range;
  uint64_t mode;
  int64_t updated;
};

inline constexpr unsigned long kPoisonIoctl = _IOWR(0xAA, 0x08, Poison);
inline constexpr unsigned long kNewUserfaultIoctl = _IO(0xAA, 0x00);
inline constexpr unsigned long kMoveIoctl = _IOWR(0xAA, 0x05, Move);
inline constexpr uint64_t kMoveWithoutWaking = 1;
inline constexpr uint64_t kFeatureProtectAbsent = uint64_t{1} << 13;
inline constexpr uint64_t kFeatureMove = uint64_t{1} << 16;

// A process's memory faults when it is missing, and can hold markers.
inline constexpr uint64_t kProcessModes = UFFDIO_REGISTER_MODE_MISSING | UFFDIO_REGISTER_MODE_WP;

inline constexpr int kAdviceDontNeedLocked = 24;
inline constexpr int kAdviceGuardInstall = 102;
inline constexpr int kAdviceGuardRemove = 103;

}  // namespace mpager::kernel
