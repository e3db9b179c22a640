#pragma once

#include <algorithm>
#include <array>
#include <memory>
#include <mutex>

#include "common/base/clock.hpp"

namespace mpager {

// One process's file in /proc. Of each type only the two that were opened last stay open, so that
// many processes do not use up the descriptors.
template <typename File>
class RecentFile {
 public:
  RecentFile() = default;
  RecentFile(const RecentFile&) = delete;
  RecentFile& operator=(const RecentFile&) = delete;
  ~RecentFile() {
    const std::lock_guard lock(mutex_);
    std::ranges::replace(recent_, file_.lock(), nullptr);
  }

  std::shared_ptr<const File> if_open() const { return file_.lock(); }
  // `open` returns null if it is refused, and is then not asked again for a second.
  template <typename Open>
  std::shared_ptr<const File> get(Open open) {
    std::shared_ptr<const File> file = file_.lock();
    if (file || monotonic_ns() < retry_at_ns_) {
      return file;
    }
    file_ = file = open();
    if (!file) {
      retry_at_ns_ = monotonic_ns() + 1000 * kMillisecondNs;
      return nullptr;
    }
    const std::lock_guard lock(mutex_);
    recent_ = {file, recent_[0] ? recent_[0] : recent_[1]};
    return file;
  }

 private:
  static inline std::mutex mutex_;
  static inline std::array<std::shared_ptr<const File>, 2> recent_;
  std::weak_ptr<const File> file_;
  uint64_t retry_at_ns_ = 0;
};

}  // namespace mpager
