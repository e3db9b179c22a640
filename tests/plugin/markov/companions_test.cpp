#include <algorithm>
#include <numeric>
#include <vector>

#include "common/policy/policy_host.hpp"
#include "tests/support/testing.hpp"

namespace mpager {
namespace {

constexpr uint32_t kPages = 4096;
constexpr uint32_t kBatch = 64;

// The number of stretches of adjacent ids among batches of victims, per batch.
uint32_t stretches_per_batch(const char* policy, uint64_t spacing) {
  PolicyHost host(parse_policy_spec(policy),
                  {.capacity = kPages, .page_number = [=](PageId page) { return page * spacing; }});
  std::vector<PageId> pages(kPages);
  std::iota(pages.begin(), pages.end(), 0);
  host.admit(make_requests(pages, 0));

  constexpr uint32_t kBatches = 16;
  uint32_t stretches = 0;
  for (uint32_t batch = 0; batch < kBatches; ++batch) {
    std::vector<PageId> victims(kBatch);
    const mpager_eviction ask{.size = sizeof(mpager_eviction),
                              .wanted = kBatch,
                              .room = kBatch,
                              .last = kPages - 1,
                              .incoming = kNoPage,
                              .time = kPages};
    REQUIRE(host.evict(ask, victims.data()) == kBatch);
    std::ranges::sort(victims);
    for (uint32_t at = 0; at < kBatch; ++at) {
      stretches += at == 0 || victims[at] != victims[at - 1] + 1 ? 1 : 0;
    }
  }
  return stretches / kBatches;
}

TEST_CASE("gap chain: neighbours in memory that were used together are evicted together") {
  for (const char* policy : {"markov", "auto"}) {
    CAPTURE(policy);
    CHECK(stretches_per_batch(policy, 1) <= 2);
    CHECK(stretches_per_batch(policy, 2) > 8);
  }
}

}  // namespace
}  // namespace mpager
