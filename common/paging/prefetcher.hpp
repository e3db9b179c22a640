#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "common/paging/miss_history.hpp"
#include "common/paging/prefetch_accuracy.hpp"
#include "common/paging/streams.hpp"

namespace mpager {

// Guesses which pages are wanted next. The pager and `sim --prefetch on` share it.
//
// Pages go by number, and neighbours in memory have neighbouring numbers. The host skips wishes for
// pages that are resident or that it does not know, and may drop the last ones when short of room.
// A span of wishes holds until the next on_miss or on_use. Calls must come one at a time. Only the
// constructor allocates.
class Prefetcher {
 public:
  enum Kind : uint8_t { kAdjacent, kWide, kReplay, kPointer, kSecondHop, kPolicy, kKinds };
  // Which measured chance a read puts to the test.
  struct Guess {
    uint8_t kind = 0;
    uint8_t cell = 0;
  };

  explicit Prefetcher(uint64_t capacity);

  void resize(uint64_t capacity);
  // How many pages the program has, resident or not.
  void note_footprint(uint64_t pages) { history_.grow_for(pages); }

  // Lets the processor fetch what a miss of that page would read, beside the host's own records.
  void expect(uint64_t number) const {
    if (!reads_from_ram()) {
      history_.expect(number);
    }
  }
  // Whether a page that the program waited for came out of RAM, rather than a file.
  void note_source(bool is_ram);
  // A demanded page had to be read.
  std::span<const uint64_t> on_miss(uint64_t number);
  // The first touch of a prefetched page, which may still be in flight. One that is only expected
  // moves its stream on, but says nothing of the chances.
  std::span<const uint64_t> on_use(uint64_t number, bool is_sure = true);
  // The host fetches a page that was wished for here, or for which this guess was made elsewhere.
  void on_read(uint64_t number, std::optional<Guess> guess = std::nullopt);
  // A prefetched page was evicted untouched.
  void on_waste(uint64_t number);

  // The throttle: how many pages a stream that has run for so long may read ahead.
  uint32_t lead(Kind kind, uint32_t run);
  static Guess guess(Kind kind, uint32_t run, uint32_t distance) {
    return {kind, PrefetchAccuracy::cell(run, distance)};
  }

 private:
  // It is open until its page is used, evicted or overdue.
  struct Read {
    uint64_t number = 0;
    uint32_t time = 0;
    Guess guess;
    bool open = false;
  };
  // By page, without a tag: a collision only miscounts one guess.
  struct Note {
    Guess guess;
    uint16_t open = 0;
  };

  bool reads_from_ram() const;
  uint32_t trusted_depth(Kind kind, uint32_t run);
  Note& note_of(uint64_t number) const;
  Read& read_at(uint32_t position) const;
  void run_ahead(Streams& streams, Stream& stream, Kind kind, uint32_t limit);
  void settle(uint64_t number, bool used);
  void close(Read& read, bool used);

  uint32_t pages_ahead_ = 0;
  uint32_t longest_wait_ = 0;
  uint32_t time_ = 0;
  Streams in_memory_{Streams::Strides::kAny};
  Streams in_history_{Streams::Strides::kForwardByOne};
  MissHistory history_;
  std::array<PrefetchAccuracy, kKinds> accuracy_;
  float threshold_;
  float file_share_ = 1;  // of the latest misses
  // Small budgets use, and so pay for, only the start of these two.
  int open_bits_ = 0;
  Mapping open_;  // a ring of reads, from oldest_ to newest_
  Mapping notes_;
  uint32_t oldest_ = 0;
  uint32_t newest_ = 0;
  std::vector<uint64_t> wishes_;
};

}  // namespace mpager
