#pragma once

#include <atomic>
#include <thread>
#include <vector>

#include "common/engine/engine.hpp"
#include "tests/support/testing.hpp"

namespace mpager::testing {

inline std::string unruly(const std::string& settings) {
  return build_path("tests/plugins/unruly.so").string() + ":" + settings;
}

// The engine's side of a pager, without any memory. One thread drives it.
class FakePager : public PageLedger {
 public:
  FakePager(PageId pages, const EngineOptions& options)
      : entries_(pages), capacity_(options.capacity), engine_(options, *this) {}

  PageId page_limit() const override { return entries_.size(); }
  Entry entry(PageId page) const override { return entries_[page]; }
  uint64_t page_number(PageId page) const override { return page; }

  Engine& engine() { return engine_; }
  uint64_t resident() const { return resident_; }
  uint64_t misses() const { return misses_; }

  void set_capacity(uint64_t pages, uint32_t batch) {
    capacity_ = pages;
    engine_.set_capacity(pages, batch);
  }

  // Makes the page resident and mapped, whatever the capacity.
  void touch(PageId page) {
    const Entry before = entry(page);
    const auto generation = static_cast<Generation>(before.generation + 1);
    entries_[page] = {.evictable = true, .mapped = true, .generation = generation};
    if (before.evictable) {
      engine_.access(page, generation);
    } else {
      ++resident_;
      ++misses_;
      engine_.admit(page, generation, true);
    }
  }

  void touch_range(PageId first, PageId end) {
    for (PageId page = first; page != end; ++page) {
      touch(page);
    }
  }

  void park(PageId page) {
    if (const Entry before = entry(page); before.mapped) {
      entries_[page] = {.evictable = true, .generation = before.generation};
      engine_.park(page);
    }
  }

  void remove(PageId page) {
    evict_unasked(page);
    entries_[page] = {.generation = static_cast<Generation>(entry(page).generation + 1)};
    engine_.remove(page);
  }

  void evict_unasked(PageId page) {
    resident_ -= entry(page).evictable ? 1 : 0;
    entries_[page] = {.generation = entry(page).generation};
  }

  // Skips stale victims. Throws if the engine runs out.
  Victim next_victim() {
    while (engine_.await_victims(std::chrono::seconds(20))) {
      const Victim victim = engine_.take_victim().value_or(Victim{});
      const Entry now = entry(victim.page);
      if (now.evictable && now.generation == victim.generation) {
        return victim;
      }
    }
    throw std::runtime_error("the engine has no victim");
  }

  std::vector<PageId> evict(size_t count) {
    std::vector<PageId> pages;
    while (pages.size() < count) {
      pages.push_back(next_victim().page);
      evict_unasked(pages.back());
    }
    return pages;
  }

  // A request within the capacity.
  void request(PageId page) {
    if (!entry(page).evictable && resident_ >= capacity_) {
      evict(resident_ - capacity_ + 1);
    }
    touch(page);
    engine_.flush();
  }

 private:
  std::vector<std::atomic<Entry>> entries_;
  uint64_t capacity_;
  uint64_t resident_ = 0;
  uint64_t misses_ = 0;
  Engine engine_;
};

}  // namespace mpager::testing
