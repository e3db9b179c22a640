#pragma once

#include "tests/plugin/cache.hpp"

namespace mpager::testing {

// The graph is directed loops of 8 pages through page 0. One page is absent, and the walker always
// heads for it. Returns the ratio to Belady's misses.
inline double ratio_against_chaser(const std::string& policy, uint32_t loops) {
  constexpr uint32_t kLoopPages = 8;
  const uint32_t capacity = loops * kLoopPages;
  const auto next = [](PageId page, uint32_t loop) {
    return page == 0 ? 1 + loop * kLoopPages : page % kLoopPages == 0 ? 0 : page + 1;
  };
  chain::Chain graph{capacity + 1, std::vector<double>(size_t{capacity + 1} * (capacity + 1))};
  for (PageId page = 0; page <= capacity; ++page) {
    for (uint32_t loop = 0; loop < loops; ++loop) {
      graph.transitions[page * graph.states + next(page, loop)] += 1.0 / loops;
    }
  }
  Cache cache(policy, {.capacity = capacity, .chain = &graph});
  std::vector<PageId> walk;
  for (PageId page = 0; walk.size() < 20000;) {
    cache.request(page);
    walk.push_back(page);
    PageId absent = 1;
    while (absent < capacity && cache.holds(absent)) {
      ++absent;
    }
    page = next(page, (absent - 1) / kLoopPages);
  }
  const uint64_t fewest =
      Cache("belady", {.capacity = capacity, .future = walk}).request_all(walk).misses();
  return static_cast<double>(cache.misses() - capacity) / static_cast<double>(fewest - capacity);
}

}  // namespace mpager::testing
