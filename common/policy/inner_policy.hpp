#pragma once

#include "common/policy/policy_host.hpp"

namespace mpager {

// A policy that another policy drives. The driver is a plugin too, so its calls are checked.
class PolicyHost::Inner : public mpager_inner {
 public:
  Inner(PolicyHost& owner, const PolicySpec& spec, const mpager_inner_options& options);

  PolicyHost& host() { return host_; }
  // Copies the owner's HELD and MAPPED flags, if the two share their ids.
  void inherit_flags(PageId page);

 private:
  static Inner& from(mpager_inner* abi) { return *static_cast<Inner*>(abi); }
  static HostOptions host_options(PolicyHost& owner, const mpager_inner_options& options);

  void offer_calls();
  bool accepts(PageId page, bool must_be_resident, const char* call);
  bool accepts(std::span<const PageId> pages, const char* call);
  void checked_admit(const mpager_requests& misses);
  uint32_t checked_evict(const mpager_eviction& ask, PageId* victims);

  PolicyHost& owner_;
  const bool shares_ids_;
  uint64_t time_ = 0;
  PolicyHost host_;
};

}  // namespace mpager
