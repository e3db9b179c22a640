// A fault costs its thread more than the handler sees. The handler must be scheduled first, and the
// thread afterwards, which takes from a few microseconds to milliseconds on a busy machine.
//
// So now and then one thread is followed from its wake to its next fault. If the kernel ran it just
// once in between, all the time for which it did not run was lost in those two waits.
#pragma once

#include <atomic>
#include <mutex>
#include <random>

#include "userspace/pager/space/address_space.hpp"

namespace mpager {

// Any handler may call it.
class UnseenTime {
 public:
  uint64_t ns_a_fault() const { return ns_a_fault_.load(std::memory_order_relaxed); }

  // The fault was read at `now_ns`, and its thread is still waiting. Needs the space's lock.
  void note_fault(const AddressSpace& space, pid_t thread, PageKey key, uint64_t now_ns);
  void note_wake(KeyRange range, uint64_t now_ns) {
    if (range.contains(awaited_.load(std::memory_order_relaxed))) [[unlikely]] {
      woken_ns_ = now_ns;
    }
  }

 private:
  static constexpr PageKey kNoKey = UINT64_MAX;
  static constexpr double kFirstGuessNs = 7'000;

  void finish(const AddressSpace& space, uint64_t now_ns);
  void start(const AddressSpace& space, pid_t thread, PageKey key, uint64_t now_ns);

  std::atomic<uint64_t> ns_a_fault_ = static_cast<uint64_t>(kFirstGuessNs);
  std::atomic<int32_t> faults_to_skip_ = 0;
  std::atomic<pid_t> thread_ = 0;
  std::atomic<PageKey> awaited_ = kNoKey;
  std::atomic<uint64_t> woken_ns_ = 0;

  std::mutex mutex_;
  std::minstd_rand random_;  // or the samples could keep step with the batches of evictions
  int32_t period_ = 0;
  uint64_t started_ns_ = 0;
  ThreadRuns before_;
  double samples_ = 0;
  double mean_ns_ = kFirstGuessNs;
  double look_ns_ = kFirstGuessNs;
};

}  // namespace mpager
