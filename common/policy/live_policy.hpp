#pragma once

#include <array>
#include <atomic>
#include <deque>
#include <memory>
#include <span>
#include <vector>

#include "common/policy/policy_host.hpp"
#include "common/policy/stall_watch.hpp"

namespace mpager {

// One policy in a pager. It takes events singly and in any order, and passes them on in batches
// that keep the ABI's promises. Every entry to the policy's code is under the stall watch, and all
// memory that the code can reach is here, so a stalled one can be left behind whole.
class LivePolicy {
 public:
  LivePolicy(PolicySpec spec, std::shared_ptr<StallWatch> watch, const PageLedger& ledger,
             uint32_t held);

  // These two run init and destroy, and come first and last. Page numbers come from the ledger.
  void start(HostOptions options);
  void stop();

  const std::string& name() const { return name_; }
  const PolicyHost& host() const { return *host_; }
  // For the successor of a disowned thread: the hook that this policy is stuck in, or null.
  const char* running_hook() const { return running_hook_; }
  void cut_off_from_ledger() { ledger_ = nullptr; }

  // A request for the page, which is an access or an admission as the policy sees it.
  void touch(PageId page, bool mapped, uint32_t flags);
  // The page came back from the store, whatever the policy believes.
  void admit(PageId page, bool mapped, uint32_t flags);
  // Brings a page in that was resident all along.
  void replay(PageId page, bool mapped);
  // Makes the page as resident, and as mapped, as another policy's flags for it say.
  void mirror(PageId page, uint8_t flags);
  void park(PageId page);
  void remove(PageId page);
  void restore(PageId page, bool mapped);
  void resize(uint64_t capacity);
  // Passes on the batch that the calls above have gathered.
  void deliver();

  // Up to `wanted` pages that are not held. They are valid until the next call.
  std::span<const PageId> choose_victims(uint32_t wanted);
  // What the prefetch hook names, if a page has been demanded and admitted since the last call.
  std::span<const PageId> take_wishes();
  PolicyReport report();
  void take_held_pages_of(const LivePolicy& predecessor);

  // Null unless the policy wants a refit and has none running.
  std::shared_ptr<RefitJob> start_refit();
  // Returns how many.
  uint64_t adopt_tables();

 private:
  enum class Batch : uint8_t { kAdmit, kAccess, kPark };

  template <typename Action>
  void enter(const char* hook, Action action) {
    running_hook_ = hook;
    watch_->guard(action);
    running_hook_ = nullptr;
  }

  void prepare(Batch kind, uint32_t flags);
  void hold(PageId page);
  void release_oldest_held();
  bool is_held(PageId page) const { return (host_->flags(page) & MPAGER_PAGE_HELD) != 0; }

  const std::string name_;
  PolicySpec spec_;
  const std::shared_ptr<StallWatch> watch_;
  std::atomic<const PageLedger*> ledger_;
  const uint32_t held_limit_;
  std::unique_ptr<PolicyHost> host_;
  const char* running_hook_ = nullptr;

  std::vector<PageId> batch_;
  Batch batch_kind_ = Batch::kAdmit;
  uint32_t batch_flags_ = 0;
  uint64_t time_ = 0;
  PageId last_request_ = kNoPage;
  std::deque<PageId> held_;  // the pages with MPAGER_PAGE_HELD, oldest first; all are resident
  std::vector<PageId> victims_;
  std::vector<uint8_t> victim_flags_;
  std::array<PageId, 32> wishes_{};
  bool has_missed_ = false;
  std::shared_ptr<RefitJob> job_;
};

}  // namespace mpager
