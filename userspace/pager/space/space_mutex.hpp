#pragma once

#include <pthread.h>

#include <atomic>
#include <mutex>

#include "common/threads/adaptive_mutex.hpp"

namespace mpager {

// A space's lock. Faults take it shared, but truly share it only in a space whose memory map
// changes under this lock and not through events. In any other they take turns, and a park may lend
// them the lock while it waits.
class SpaceMutex {
 public:
  explicit SpaceMutex(bool can_be_shared) : can_be_shared_(can_be_shared) {}
  SpaceMutex(const SpaceMutex&) = delete;
  SpaceMutex& operator=(const SpaceMutex&) = delete;

  void lock() {
    can_be_shared_ ? void(::pthread_rwlock_wrlock(&shared_)) : (outer_.lock(), inner_.lock());
  }
  void unlock() {
    can_be_shared_ ? unlock_shared() : (take_back(), inner_.unlock(), outer_.unlock());
  }
  void lock_shared() { can_be_shared_ ? void(::pthread_rwlock_rdlock(&shared_)) : inner_.lock(); }
  void unlock_shared() {
    can_be_shared_ ? void(::pthread_rwlock_unlock(&shared_)) : inner_.unlock();
  }

  // These two are for one who holds it alone, in a space where it cannot be shared.
  void lend() {
    is_lent_ = true;
    inner_.unlock();
  }
  void take_back() {
    if (is_lent()) {
      inner_.lock();
      is_lent_ = false;
    }
  }
  bool is_lent() const { return is_lent_.load(std::memory_order_relaxed); }
  // For one who does not hold it. Returns once whoever has lent it is done.
  void await_lender() {
    if (is_lent()) {
      const std::lock_guard turn(outer_);
    }
  }

 private:
  bool can_be_shared_;
  std::atomic<bool> is_lent_ = false;
  AdaptiveMutex outer_;  // which faults do not take
  AdaptiveMutex inner_;
  pthread_rwlock_t shared_ = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
};

}  // namespace mpager
