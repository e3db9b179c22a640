#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "common/base/cache_hint.hpp"
#include "common/policy/page_ledger.hpp"
#include "common/policy/policy_report.hpp"
#include "common/policy/policy_spec.hpp"
#include "common/policy/refit_job.hpp"
#include "common/policy/zeroed_bytes.hpp"

namespace mpager {

struct HostOptions {
  uint64_t capacity = 0;
  uint64_t seed = 0;
  // With MPAGER_HOST_LIVE the caller runs the refits; otherwise each follows the hook that asked.
  uint32_t flags = 0;
  const mpager_chain* chain = nullptr;
  const mpager_graph* graph = nullptr;
  std::function<uint64_t(PageId)> page_number;   // by default the id itself
  std::function<PageId(uint64_t time)> page_at;  // absent if the future is unknown
};

// The reason why a host with these options cannot run the policy, or nothing.
std::string why_unfit(const mpager_policy& policy, const HostOptions& options);

inline mpager_requests make_requests(std::span<const PageId> pages, uint64_t time,
                                     uint32_t flags = 0) {
  return {.size = sizeof(mpager_requests),
          .count = static_cast<uint32_t>(pages.size()),
          .pages = pages.data(),
          .time = time,
          .flags = flags};
}

// Runs one instance of a policy, and its inner policies, on the caller's thread. It keeps the
// resident set, at one byte a page, and checks every victim against it. The caller is trusted.
// Once the policy has failed, calls no longer reach it.
class PolicyHost {
 public:
  // Calls init, which may fail.
  PolicyHost(const PolicySpec& spec, HostOptions options)
      : PolicyHost(spec, std::move(options), nullptr) {}
  PolicyHost(const PolicyHost&) = delete;
  PolicyHost& operator=(const PolicyHost&) = delete;
  ~PolicyHost();

  const PolicySpec& spec() const { return spec_; }
  bool failed() const { return !failure_.empty(); }
  const std::string& failure() const { return failure_; }
  bool wants_hits() const { return ops_.access != nullptr; }
  uint64_t capacity() const { return abi_.capacity; }
  uint32_t resident() const { return abi_.resident; }
  PageId page_limit() const { return abi_.page_limit; }
  uint8_t flags(PageId page) const { return page < abi_.page_limit ? abi_.page_flags[page] : 0; }
  bool is_resident(PageId page) const { return (flags(page) & MPAGER_PAGE_RESIDENT) != 0; }
  // Tables adopted, those of inner policies included.
  uint64_t refits() const { return refits_; }

  // Starts to fetch what a request for the page will read. Any id is harmless.
  void warm_up(PageId page) const {
    warm_cache(reinterpret_cast<void*>(reinterpret_cast<uintptr_t>(abi_.page_flags) + page));
    warm_cache(reinterpret_cast<void*>(reinterpret_cast<uintptr_t>(abi_.page_data) +
                                       size_t{page} * ops_.page_bytes));
  }

  // Makes the page's id valid. Admission does so too.
  void make_known(PageId page) {
    if (page >= abi_.page_limit) [[unlikely]] {
      grow_to(page + 1);
    }
  }
  // Sets or clears HELD or MAPPED on a known page. Eviction and removal clear both.
  void set_flag(PageId page, uint8_t flag, bool on) {
    uint8_t& flags = flags_.data()[page];
    flags = on ? flags | flag : flags & ~flag;
    if (!inners_.empty()) [[unlikely]] {
      share_flags(page);
    }
  }

  // The pages must be distinct and not resident.
  void admit(const mpager_requests& misses) {
    for (const PageId page : std::span(misses.pages, misses.count)) {
      make_resident(page);
    }
    announce_admitted(misses);
  }
  // The two halves of admit, for a caller that gathers a batch page by page.
  void make_resident(PageId page) {
    make_known(page);
    flags_.data()[page] |= MPAGER_PAGE_RESIDENT;
    ++abi_.resident;
  }
  void announce_admitted(const mpager_requests& misses) { call(ops_.admit, &misses); }
  // The pages must be resident.
  void access(const mpager_requests& hits) { call(ops_.access, &hits); }
  void park(std::span<const PageId> pages);
  // Writes up to ask.room victims and returns how many: at least one, unless the policy failed.
  // If `former_flags` is given, it gets the flags that each victim had.
  uint32_t evict(const mpager_eviction& ask, PageId* victims, uint8_t* former_flags = nullptr);
  // The page must have been a victim, and not be resident.
  void restore(PageId page, uint64_t time);
  void remove(PageId page);
  void resize(uint64_t capacity);
  bool can_prefetch() const { return ops_.prefetch != nullptr; }
  // Returns how many known pages it wrote.
  uint32_t prefetch(std::span<PageId> pages);
  PolicyReport report();

  // For a live host. A job that start_refit returns must be run; adopt_tables then collects it.
  bool wants_refit() const;
  std::shared_ptr<RefitJob> start_refit();
  void adopt_tables();

 private:
  class Inner;
  struct Abi : mpager_host {
    PolicyHost* self;
  };

  PolicyHost(const PolicySpec& spec, HostOptions options, PolicyHost* owner);
  static PolicyHost& from(mpager_host* abi) { return *static_cast<Abi*>(abi)->self; }

  template <typename Hook, typename... Arguments>
  void call(Hook hook, Arguments... arguments) {
    if (hook != nullptr && !failed()) [[likely]] {
      hook(state_, arguments...);
      finish_hook();
    }
  }
  void finish_hook() {
    if (refit_requested_) [[unlikely]] {
      refit_unless_live();
    }
  }

  void offer_services();
  void grow_to(PageId limit);
  void fail(const std::string& reason);
  void reject_victim(PageId page, std::span<const PageId> earlier);
  void refit_unless_live();
  std::shared_ptr<RefitJob> take_snapshot();
  void adopt_own_table();
  mpager_inner* open_inner(const mpager_inner_options& options);
  void share_flags(PageId page);

  const PolicySpec spec_;
  const mpager_policy ops_;
  const HostOptions options_;
  PolicyHost* const owner_;
  Abi abi_{};
  void* state_ = nullptr;
  std::string failure_;
  bool refit_requested_ = false;
  uint64_t refits_ = 0;
  size_t refit_turn_ = 0;
  std::shared_ptr<RefitJob> job_;
  std::vector<std::unique_ptr<Inner>> inners_;
  std::vector<mpager_value> values_;
  ZeroedBytes flags_;
  ZeroedBytes records_;
  uint64_t random_state_;
  PolicyReport report_;
};

}  // namespace mpager
