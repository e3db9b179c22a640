#pragma once

#include <atomic>
#include <utility>

#include "common/policy/registry.hpp"

namespace mpager {

// One snapshot on its way to becoming a table. It may outlive the policy's instance.
class RefitJob {
 public:
  RefitJob(PolicyHandle policy, void* snapshot) : policy_(std::move(policy)), snapshot_(snapshot) {}
  RefitJob(const RefitJob&) = delete;
  RefitJob& operator=(const RefitJob&) = delete;
  ~RefitJob() {
    if (void* const unclaimed = is_done() ? take_table() : nullptr) {
      policy_->free_table(unclaimed);
    }
  }

  // Must be called once, on any thread.
  template <typename Action>
  void run(Action before_publishing) {
    void* const table = policy_->refit(snapshot_);
    before_publishing();
    // The table's contents must be visible before its address.
    table_.exchange(table, std::memory_order_release);
  }

  bool is_done() const { return table_.load(std::memory_order_acquire) != this; }
  // Once it is done. Null if the policy made none.
  void* take_table() { return table_.exchange(nullptr, std::memory_order_acquire); }

 private:
  PolicyHandle policy_;
  void* snapshot_;
  std::atomic<void*> table_ = this;  // `this` stands for "not yet"
};

}  // namespace mpager
