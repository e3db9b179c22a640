#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "common/chain/chain.hpp"
#include "common/policy/policy_host.hpp"
#include "tests/support/testing.hpp"

namespace mpager::testing {

// The plainest host: it serves one request at a time, and lets a test watch each decision.
class Cache {
 public:
  struct Setup {
    uint64_t capacity;
    uint64_t seed = 0;
    const chain::Chain* chain = nullptr;
    const mpager_graph* graph = nullptr;
    std::span<const PageId> future;
    // Of each page, or empty.
    std::span<const uint64_t> sizes;
    std::span<const double> costs;
    std::span<const uint32_t> owners;
  };

  Cache(const std::string& spec, const Setup& setup)
      : setup_(setup),
        chain_{sizeof(mpager_chain), setup.chain != nullptr ? setup.chain->states : 0,
               setup.chain != nullptr ? setup.chain->transitions.data() : nullptr},
        host_(parse_policy_spec(spec), {.capacity = setup.capacity,
                                        .seed = setup.seed,
                                        .chain = setup.chain != nullptr ? &chain_ : nullptr,
                                        .graph = setup.graph,
                                        .page_at = [future = setup.future](uint64_t time) {
                                          return time < future.size() ? future[time] : kNoPage;
                                        }}) {}

  PolicyHost& host() { return host_; }
  bool holds(PageId page) const { return host_.is_resident(page); }
  uint64_t misses() const { return misses_; }
  double cost() const { return cost_; }
  // Those of the latest request.
  const std::vector<PageId>& victims() const { return victims_; }

  // True for a miss.
  bool request(PageId page) {
    const uint64_t next_use = next_use_of(page);
    mpager_requests request = make_requests({&page, 1}, time_);
    request.next_use = &next_use;
    request.units = setup_.sizes.empty() ? nullptr : &setup_.sizes[page];
    request.cost = setup_.costs.empty() ? nullptr : &setup_.costs[page];
    request.owner = setup_.owners.empty() ? nullptr : &setup_.owners[page];
    victims_.clear();
    const bool is_miss = !holds(page);
    if (is_miss) {
      for (used_ += size_of(page); used_ > setup_.capacity;) {
        evict_for(request);
      }
      host_.admit(request);
      ++misses_;
      cost_ += request.cost != nullptr ? *request.cost : 1;
    } else {
      host_.access(request);
    }
    last_ = page;
    ++time_;
    return is_miss;
  }

  Cache& request_all(std::span<const PageId> pages) {
    for (const PageId page : pages) {
      request(page);
    }
    return *this;
  }

 private:
  uint64_t size_of(PageId page) const { return setup_.sizes.empty() ? 1 : setup_.sizes[page]; }

  uint64_t next_use_of(PageId page) const {
    const auto rest = setup_.future.subspan(std::min<size_t>(time_ + 1, setup_.future.size()));
    const auto next = std::ranges::find(rest, page);
    return next == rest.end() ? MPAGER_NEVER : next - setup_.future.begin();
  }

  void evict_for(const mpager_requests& request) {
    std::vector<PageId> chosen(host_.resident());
    chosen.resize(host_.evict({.size = sizeof(mpager_eviction),
                               .wanted = 1,
                               .room = host_.resident(),
                               .last = last_,
                               .incoming = *request.pages,
                               .time = time_,
                               .request = &request},
                              chosen.data()));
    if (host_.failed()) {
      FAIL(host_.failure());
    }
    for (const PageId page : chosen) {
      used_ -= size_of(page);
      victims_.push_back(page);
    }
  }

  const Setup setup_;
  const mpager_chain chain_;
  PolicyHost host_;
  std::vector<PageId> victims_;
  PageId last_ = kNoPage;
  uint64_t time_ = 0;
  uint64_t used_ = 0;
  uint64_t misses_ = 0;
  double cost_ = 0;
};

}  // namespace mpager::testing
