#pragma once

#include "common/system/mapping.hpp"
#include "userspace/pager/reader.hpp"
#include "userspace/pager/reclaimer.hpp"

namespace mpager {

// What the threads of one pager share.
struct PagerParts {
  PageTable& table;
  SpaceRegistry& spaces;
  Parking& parking;
  Reclaimer& reclaimer;
  Writer& writer;
  const Checksummer& checksum;
  const std::byte* zeros;                   // kLongestZeroRun pages of them
  std::span<const KeptFd> deferral_events;  // each calls one handler
  bool prefetches;
};

inline constexpr uint64_t kLongestZeroRun = 256;

// What one thread does about one fault. It never waits.
class FaultService {
 public:
  // What the fault cost, for the rules of the mapped window.
  enum class Cost : uint8_t { kNone, kFirstTouch, kSoft, kHard };
  enum class Result : uint8_t {
    kServed,
    kTryAgain,  // a thread that is woken without its page simply faults again
    kReading,
    kNoRoom,  // because the store is failing
  };

  struct Answer {
    Result result = Result::kTryAgain;
    Cost cost = Cost::kNone;
    KeyRange range;
    uint64_t woken_ns = 0;  // if the thread needs no waking
  };

  FaultService(const PagerParts& parts, Reader& reader);

  // Needs the space's lock, which may be shared.
  Answer serve(Space& space, const Fault& fault);
  // Needs the table's lock. `hidden_ns` is what such a fault costs outside the pager.
  void note_time(Cost cost, uint64_t ns, uint64_t hidden_ns);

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

  Answer install_own_page(Space& space, const Fault& fault);
  Answer revisit(Space& space, const Fault& fault, PageId id, TableLock& lock);
  Answer allow_writes(Space& space, const Fault& fault, TableLock& lock);
  Answer fill_with_zeros(Space& space, PageKey key, TableLock& lock);
  Run first_touch_run(const Space& space, PageKey key) const;
  bool is_touched(PageKey key) const;
  Answer map_from_frames(Space& space, const Fault& fault, PageId wanted, TableLock& lock);
  bool confirm(Space& space, Run& run, TableLock& lock);
  bool is_clean(PageId id) const;
  bool should_guard(const Space& space, const Fault& fault, PageId id) const;
  void note_checksum(PageId id);
  Run choose_run(const Sweeps::Sweep& sweep, PageId wanted, bool guards);
  const std::byte* gather(Run run);
  void await_read(PageId id, const Fault& fault);
  bool note_use(PageId id);
  void prefetch(std::span<const Prefetcher::Wish> wishes, SpaceId space, Reader::By by);
  // Returns the part that was installed, or a default range if the memory is gone or has a page.
  // `contents` covers the whole run, in rising order.
  KeyRange install(Space& space, Run run, const std::byte* contents, CopyMode mode);
  // The same, with the run claimed, `promised` pages counted and the table's lock released
  // meanwhile.
  // Null `contents` are those of the chosen run.
  KeyRange install(Space& space, Run run, const std::byte* contents, CopyMode mode,
                   uint64_t promised, TableLock& lock);

  PageTable& table_;
  Reader& reader_;
  const Reclaimer& reclaimer_;
  bool prefetches_;
  const Checksummer& checksum_;
  const std::byte* zeros_;
  Mapping gathered_;
  Mapping unwritten_;
  // The run that was chosen last, from its start.
  std::array<const std::byte*, Sweeps::kLongestRun> sources_{};
  std::array<PageId, Sweeps::kLongestRun> gathered_ids_{};
};

}  // namespace mpager
