// Reads ahead for a program that walks along an array of pointers, as sorting does. Its misses look
// random, but the next addresses lie in a page that it has just read.
//
// The follower remembers the pointers in the pages that the pager saw last. When two misses have
// their addresses in one such page, a cursor starts there, and asks for the targets of the words
// that come next. If the misses that remain have their addresses in those targets, it follows those
// fields too, which is the second hop.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <utility>

#include "common/base/size.hpp"
#include "common/paging/prefetcher.hpp"

namespace mpager {

// Calls must come one at a time. It never allocates.
class PointerFollower {
 public:
  // The address space of the fault that is being served.
  class Memory {
   public:
    enum class Fetch : uint8_t { kStarted, kNeedless, kNoRoom };

    virtual ~Memory() = default;
    virtual uint32_t id() const = 0;
    // The words lie in one page. False unless it is in RAM.
    virtual bool peek(uint64_t address, std::span<uint64_t> words) = 0;
    // How many pages the prefetcher's throttle lets such a stream read ahead.
    virtual uint32_t lead(Prefetcher::Kind kind, uint32_t run) = 0;
    virtual Fetch fetch(uint64_t address, Prefetcher::Guess guess) = 0;
    // Gives the program a page that has been fetched, to spare it the fault. False if it cannot.
    virtual bool map(uint64_t address) = 0;
  };

  // The program is about to get this page.
  void see(uint32_t space, uint64_t address, const std::byte* contents);
  // These two take the exact address: of a page that had to be read, and of the first touch of one
  // that was read ahead.
  void on_miss(Memory& memory, uint64_t address);
  void on_use(Memory& memory, uint64_t address);

 private:
  static constexpr size_t kWordsAPage = kPageBytes / sizeof(uint64_t);
  static constexpr size_t kMostAwaited = 64;
  static constexpr size_t kObjectWords = 16;
  using Object = std::array<uint64_t, kObjectWords>;

  // Of each word that may be a pointer it keeps 32 bits, which tell apart 32 GiB of targets.
  struct SeenPage {
    uint32_t space = 0;
    uint64_t address = 0;
    uint64_t used_at = 0;
    std::optional<uint64_t> matched_word;
    std::array<uint32_t, kWordsAPage> digests{};
  };
  // A page that was fetched for the word at `word`.
  struct Awaited {
    uint64_t word;
    uint64_t target;
  };
  struct Cursor {
    // In words along its direction.
    int64_t distance_to(uint64_t word) const { return static_cast<int64_t>(word - at) / step; }
    std::span<Awaited> awaited() { return {awaiting.data(), awaited_count}; }
    // Returns whether there were any.
    template <typename Test>
    bool forget_if(Test test) {
      const size_t kept =
          std::remove_if(awaited().begin(), awaited().end(), test) - awaited().begin();
      return std::exchange(awaited_count, kept) > kept;
    }

    uint32_t space = 0;
    int64_t step = 0;       // in bytes; 0 if the cursor is free
    uint64_t at = 0;        // the word that the program was last seen to follow
    uint64_t target = 0;    // of that word
    uint64_t next = 0;      // the first word whose target has not been asked for
    uint64_t next_hop = 0;  // the same, for the second hop
    uint32_t fields = 0;    // a bit for each word of an object that has led to a miss
    uint32_t run = 0;
    uint32_t streak = 0;  // uses since a fetched page was last passed by
    uint64_t used_at = 0;
    size_t awaited_count = 0;
    std::array<Awaited, kMostAwaited> awaiting{};
  };

  bool is_looking() const;
  bool find_pointer(Memory& memory, uint64_t address);
  bool find_field(Memory& memory, uint64_t address);
  Cursor* cursor_near(uint32_t space, uint64_t word);
  void advance(Memory& memory, Cursor& cursor, uint64_t word);
  void run_ahead(Memory& memory, Cursor& cursor);
  void hop_ahead(Memory& memory, Cursor& cursor);
  static void map_ahead(Memory& memory, Cursor& cursor);
  static bool fetch(Memory& memory, Cursor& cursor, Awaited page, Prefetcher::Kind kind);
  static bool peek_object(Memory& memory, uint64_t address, Object& object);
  SeenPage* seen_at(uint32_t space, uint64_t word);
  SeenPage& remember(uint32_t space, uint64_t address, const std::byte* contents);
  // 0 if the word is no pointer, and nothing if its page has not been seen.
  std::optional<uint64_t> target_of(const Cursor& cursor, uint64_t word);

  std::array<SeenPage, 24> seen_;
  std::array<Cursor, 8> cursors_;
  std::array<uint64_t, kWordsAPage> peeked_{};
  SeenPage* latest_ = seen_.data();
  uint64_t time_ = 1;
  uint32_t misses_in_vain_ = 0;
  uint32_t failed_hops_ = 0;
};

}  // namespace mpager
