#pragma once

#include <pthread.h>

#include "common/threads/adaptive_mutex.hpp"

namespace mpager {

// A space's lock. Faults and parks take it shared, but truly share it only in a space whose memory
// map changes under this lock and not through events.
class SpaceMutex {
 public:
  explicit SpaceMutex(bool can_be_shared) : can_be_shared_(can_be_shared) {}
  SpaceMutex(const SpaceMutex&) = delete;
  SpaceMutex& operator=(const SpaceMutex&) = delete;

  void lock() { can_be_shared_ ? void(::pthread_rwlock_wrlock(&shared_)) : plain_.lock(); }
  void lock_shared() { can_be_shared_ ? void(::pthread_rwlock_rdlock(&shared_)) : plain_.lock(); }
  void unlock() { can_be_shared_ ? void(::pthread_rwlock_unlock(&shared_)) : plain_.unlock(); }
  void unlock_shared() { unlock(); }

 private:
  bool can_be_shared_;
  AdaptiveMutex plain_;
  pthread_rwlock_t shared_ = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
};

}  // namespace mpager
