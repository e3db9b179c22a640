// The calling thread's class of disk I/O. Some releases of <linux/ioprio.h> are not valid C++.
#pragma once

#include <sys/syscall.h>
#include <unistd.h>

#include <cstdint>

namespace mpager {

enum class IoClass : uint8_t { kNone, kRealTime, kBestEffort, kIdle };

inline constexpr int kIoPriorityOfThread = 1;
inline constexpr int kIoClassShift = 13;

inline IoClass own_io_class() {
  const long priority = ::syscall(SYS_ioprio_get, kIoPriorityOfThread, 0);
  return priority < 0 ? IoClass::kNone : static_cast<IoClass>(priority >> kIoClassShift);
}

// Levels go from 0, the most urgent, to 7.
inline void set_own_io_class(IoClass chosen, int level) {
  ::syscall(SYS_ioprio_set, kIoPriorityOfThread, 0,
            static_cast<int>(chosen) << kIoClassShift | level);
}

}  // namespace mpager
