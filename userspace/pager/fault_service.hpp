#pragma once

#include "common/base/mapping.hpp"
#include "userspace/pager/reader.hpp"
#include "userspace/pager/reclaimer.hpp"

namespace mpager {

// What one handler does about one fault. It never waits and wakes nobody.
class FaultService {
 public:
  // What the fault cost, for the rules of the mapped window.
  enum class Cost : uint8_t { kNone, kFirstTouch, kSoft, kHard };

  struct Answer {
    bool wakes = true;  // false until the page has been read
    Cost cost = Cost::kNone;
    KeyRange range;
  };

  FaultService(PageTable& table, Reader& reader, const Reclaimer& reclaimer, bool prefetches);

  // Needs the space's lock. A thread that is woken without its page simply faults again.
  Answer serve(Space& space, uint64_t address, uint64_t since_ns);

 private:
  // Pages from `start` on, in either direction.
  struct Run {
    KeyRange range() const {
      return is_falling ? KeyRange{start + 1 - length, start + 1} : KeyRange{start, start + length};
    }
    Run limited_to(KeyRange part) const {
      return {is_falling ? part.end - 1 : part.first, is_falling, part.pages()};
    }
    PageKey at(uint64_t step) const { return is_falling ? start - step : start + step; }

    PageKey start;
    bool is_falling = false;
    uint64_t length = 1;
  };
  using TableLock = std::unique_lock<AdaptiveMutex>;

  void install_token(Space& space);
  Answer fill_with_zeros(Space& space, PageKey key, TableLock& lock);
  Run first_touch_run(PageKey key) const;
  Answer map_from_frames(Space& space, PageKey key, TableLock& lock);
  Run gather_contents(const Sweeps::Sweep& sweep, PageKey key);
  void await_read(PageId id, uint64_t since_ns);
  bool note_use(PageId id);
  // Returns the part that was installed. `contents` covers the whole run, in rising order.
  KeyRange install(Space& space, Run run, const std::byte* contents, bool may_be_present);

  PageTable& table_;
  Reader& reader_;
  const Reclaimer& reclaimer_;
  bool prefetches_;
  Mapping zeros_;
  Mapping gathered_;
};

}  // namespace mpager
