#pragma once

#include <random>
#include <vector>

#include "tests/workloads/workload.hpp"

namespace workload {

// Reads and rewrites fresh pages at random, and remembers what each must hold.
class Ledger {
 public:
  Ledger(const Pages& pages, size_t seed)
      : pages_(pages), tags_(pages.count(), kZeros), random_(seed) {}

  void rewrite_all() {
    for (size_t page = 0; page < tags_.size(); ++page) {
      rewrite(page);
    }
  }
  void step() {
    const size_t page = random_() % tags_.size();
    pages_.page(page).expect(tags_[page]);
    if (random_() % 2 == 0) {
      rewrite(page);
    }
  }
  void audit() const {
    for (size_t page = 0; page < tags_.size(); ++page) {
      pages_.page(page).expect(tags_[page]);
    }
  }

 private:
  void rewrite(size_t page) { pages_.page(page).fill(++tags_[page]); }

  Pages pages_;
  std::vector<Tag> tags_;
  std::mt19937 random_;
};

}  // namespace workload
