#include "common/paging/pointer_follower.hpp"

#include <algorithm>
#include <cstring>
#include <utility>

namespace mpager {
namespace {

using Fetch = PointerFollower::Memory::Fetch;

constexpr int64_t kWordBytes = sizeof(uint64_t);
// In words: a pointer explains a touch from this far before its target to this far after it.
constexpr uint32_t kReachBefore = 4;
constexpr uint32_t kReachAfter = 32;
// In words too: how far a cursor looks ahead of the program, and how far behind a match is its own.
constexpr int64_t kFarthestLook = 1024;
constexpr int64_t kFarthestBack = 64;
constexpr uint32_t kStreakForMapping = 16;
constexpr int kObjectsSearched = 4;

// Looking costs about 3 us a miss. While no cursor gets anywhere, it is done in short spells.
constexpr uint32_t kMissesInSpell = 64;
constexpr uint32_t kMissesBetweenSpells = 512;
constexpr uint32_t kStreakOfSuccess = 8;

uint64_t page_of(uint64_t address) { return address & ~(kPageBytes - 1); }

bool may_be_pointer(uint64_t word) { return word >> 20 != 0 && word >> 47 == 0; }
uint32_t digest_of(uint64_t word) {
  return may_be_pointer(word) ? static_cast<uint32_t>(word / kWordBytes) : 0;
}
bool explains(uint32_t pointer, uint32_t touched) {
  return touched - pointer + kReachBefore < kReachBefore + kReachAfter;
}

uint64_t word_in(const std::byte* page, size_t index) {
  uint64_t word = 0;
  std::memcpy(&word, page + index * kWordBytes, sizeof word);
  return word;
}

// A sample from the middle must point to several pages that are not near each other.
bool looks_like_array(const std::byte* page) {
  constexpr size_t kFirst = 224;
  constexpr size_t kSampled = 64;
  constexpr int kLeastJumps = 6;
  int jumps = 0;
  uint64_t last = 0;
  for (size_t index = kFirst; index < kFirst + kSampled; ++index) {
    if (const uint64_t word = word_in(page, index); may_be_pointer(word)) {
      const uint64_t distance = std::max(word, last) - std::min(word, last);
      jumps += distance > kPageBytes && distance < 16 * kGiB ? 1 : 0;
      last = word;
    }
  }
  return jumps >= kLeastJumps;
}

}  // namespace

bool PointerFollower::is_looking() const {
  return misses_in_vain_ % kMissesBetweenSpells < kMissesInSpell;
}

void PointerFollower::see(uint32_t space, uint64_t address, const std::byte* contents) {
  if (looks_like_array(contents)) {
    remember(space, address, contents);
  }
}

PointerFollower::SeenPage& PointerFollower::remember(uint32_t space, uint64_t address,
                                                     const std::byte* contents) {
  SeenPage* const known = seen_at(space, address);
  SeenPage& page =
      known != nullptr ? *known : *std::ranges::min_element(seen_, {}, &SeenPage::used_at);
  page.space = space;
  page.address = address;
  page.used_at = ++time_;
  page.matched_word.reset();
  for (size_t index = 0; index < kWordsAPage; ++index) {
    page.digests[index] = digest_of(word_in(contents, index));
  }
  return page;
}

PointerFollower::SeenPage* PointerFollower::seen_at(uint32_t space, uint64_t word) {
  const auto is_it = [&](const SeenPage& page) {
    return page.address == page_of(word) && page.space == space;
  };
  SeenPage* const end = seen_.data() + seen_.size();
  SeenPage* const found = is_it(*latest_) ? latest_ : std::find_if(seen_.data(), end, is_it);
  return found == end ? nullptr : latest_ = found;
}

std::optional<uint64_t> PointerFollower::target_of(const Cursor& cursor, uint64_t word) {
  SeenPage* const page = seen_at(cursor.space, word);
  if (page == nullptr) {
    return std::nullopt;
  }
  page->used_at = time_;
  const uint32_t digest = page->digests[word % kPageBytes / kWordBytes];
  const int64_t distance = static_cast<int32_t>(digest - digest_of(cursor.target));
  return digest == 0 ? 0 : cursor.target - cursor.target % kWordBytes + distance * kWordBytes;
}

void PointerFollower::on_miss(Memory& memory, uint64_t address) {
  ++time_;
  ++misses_in_vain_;
  if (is_looking() && !find_pointer(memory, address) && ++failed_hops_ % 4 == 0) {
    find_field(memory, address);
  }
}

void PointerFollower::on_use(Memory& memory, uint64_t address) {
  ++time_;
  for (Cursor& cursor : cursors_) {
    const std::span awaited = cursor.awaited();
    const auto used = std::ranges::find_if(
        awaited, [&](const Awaited& page) { return page_of(page.target) == page_of(address); });
    if (cursor.space != memory.id() || used == awaited.end()) {
      continue;
    }
    const Awaited page = std::exchange(*used, awaited.back());
    --cursor.awaited_count;
    // Or else some other pointer has led to that page.
    if (explains(digest_of(page.target), digest_of(address))) {
      misses_in_vain_ = ++cursor.streak % kStreakOfSuccess == 0 ? 0 : misses_in_vain_;
      advance(memory, cursor, page.word);
      map_ahead(memory, cursor);
      return;
    }
  }
}

// Returns whether a cursor has moved or started.
bool PointerFollower::find_pointer(Memory& memory, uint64_t address) {
  const uint32_t space = memory.id();
  const uint32_t touched = digest_of(address);
  const auto is_match = [touched](uint32_t digest) { return explains(digest, touched); };
  SeenPage* newest = nullptr;
  uint64_t newest_word = 0;
  for (SeenPage& page : seen_) {
    if (page.space != space || page.address == 0) {
      continue;
    }
    // Counting is vectorised, and finding is not.
    uint32_t matches = 0;
    for (const uint32_t digest : page.digests) {
      matches += is_match(digest) ? 1 : 0;
    }
    for (size_t index = 0; matches > 0; ++index) {
      if (!is_match(page.digests[index])) {
        continue;
      }
      --matches;
      const uint64_t word = page.address + index * kWordBytes;
      if (Cursor* const cursor = cursor_near(page.space, word)) {
        cursor->target = address;
        advance(memory, *cursor, word);
        return true;
      }
      if (newest == nullptr || page.used_at > newest->used_at) {
        newest = &page;
        newest_word = word;
      }
    }
  }
  if (newest == nullptr) {
    return false;
  }
  newest->used_at = time_;
  const uint64_t earlier = std::exchange(newest->matched_word, newest_word).value_or(newest_word);
  if (earlier == newest_word) {
    return false;
  }
  // One that has run for long outlasts a few false starts.
  Cursor& cursor = *std::ranges::min_element(cursors_, {}, [](const Cursor& other) {
    return other.used_at + std::min<uint64_t>(other.run, kMostAwaited);
  });
  cursor = {.space = space,
            .step = newest_word > earlier ? kWordBytes : -kWordBytes,
            .at = earlier,
            .target = address,
            .next = newest_word,
            .next_hop = newest_word,
            .run = 1};
  advance(memory, cursor, newest_word);
  return true;
}

PointerFollower::Cursor* PointerFollower::cursor_near(uint32_t space, uint64_t word) {
  Cursor* nearest = nullptr;
  for (Cursor& cursor : cursors_) {
    if (cursor.step != 0 && cursor.space == space && cursor.distance_to(word) > -kFarthestBack &&
        cursor.distance_to(word) < cursor.distance_to(cursor.next) + kFarthestLook / 4 &&
        (nearest == nullptr || cursor.distance_to(word) < nearest->distance_to(word))) {
      nearest = &cursor;
    }
  }
  return nearest;
}

// Looks for the address in the objects that the latest cursor has just come to.
bool PointerFollower::find_field(Memory& memory, uint64_t address) {
  Cursor& cursor = *std::ranges::max_element(cursors_, {}, &Cursor::used_at);
  if (cursor.space != memory.id() || cursor.run < 4 || time_ - cursor.used_at > kMostAwaited) {
    return false;
  }
  Object object;
  uint64_t word = cursor.at;
  for (int searched = 0; searched < kObjectsSearched && word != cursor.next; word += cursor.step) {
    const uint64_t target = target_of(cursor, word).value_or(0);
    searched += target != 0 ? 1 : 0;
    if (target == 0 || !peek_object(memory, target, object)) {
      continue;
    }
    for (size_t field = 0; field < kObjectWords; ++field) {
      if (explains(digest_of(object[field]), digest_of(address))) {
        cursor.fields |= 1U << field;
        advance(memory, cursor, word);
        return true;
      }
    }
  }
  return false;
}

// Words beyond the object's page read as zeros.
bool PointerFollower::peek_object(Memory& memory, uint64_t address, Object& object) {
  const uint64_t start = address - kReachBefore * kWordBytes;
  const uint64_t first = std::max(start, page_of(address));
  const uint64_t end = std::min(start + sizeof object, page_of(address) + kPageBytes);
  object = {};
  return memory.peek(
      first, std::span(object).subspan((first - start) / kWordBytes, (end - first) / kWordBytes));
}

void PointerFollower::advance(Memory& memory, Cursor& cursor, uint64_t word) {
  cursor.used_at = time_;
  ++cursor.run;
  cursor.at = cursor.distance_to(word) > 0 ? word : cursor.at;
  for (uint64_t* const ahead : {&cursor.next, &cursor.next_hop}) {
    *ahead = cursor.distance_to(*ahead) > 0 ? *ahead : cursor.at + cursor.step;
  }
  if (cursor.forget_if([&](const Awaited& page) { return cursor.distance_to(page.word) < 0; })) {
    cursor.streak = 0;
  }
  run_ahead(memory, cursor);
  hop_ahead(memory, cursor);
}

bool PointerFollower::fetch(Memory& memory, Cursor& cursor, Awaited page, Prefetcher::Kind kind) {
  const auto distance = static_cast<uint32_t>(cursor.awaited_count + 1);
  const Fetch result =
      cursor.awaited_count == kMostAwaited
          ? Fetch::kNoRoom
          : memory.fetch(page.target, Prefetcher::guess(kind, cursor.run, distance));
  if (result == Fetch::kStarted) {
    cursor.awaiting[cursor.awaited_count++] = page;
  }
  return result != Fetch::kNoRoom;
}

void PointerFollower::run_ahead(Memory& memory, Cursor& cursor) {
  // The second hop needs its share of the places.
  const size_t lead = std::min<size_t>(memory.lead(Prefetcher::kPointer, cursor.run),
                                       cursor.fields != 0 ? kMostAwaited * 3 / 4 : kMostAwaited);
  // Reads that start together cost less, so it waits until a quarter is missing.
  if (cursor.awaited_count + std::max<size_t>(1, lead / 4) > lead) {
    return;
  }
  for (uint64_t last_page = 0;
       cursor.awaited_count < lead && cursor.distance_to(cursor.next) < kFarthestLook;
       cursor.next += cursor.step) {
    // The program may have rewritten a page since it was seen.
    const uint64_t page = page_of(cursor.next);
    const bool is_entering = page != page_of(cursor.next - cursor.step);
    if (is_entering || seen_at(cursor.space, page) == nullptr) {
      if (memory.peek(page, peeked_)) {
        remember(cursor.space, page, reinterpret_cast<const std::byte*>(peeked_.data()));
      } else if (memory.fetch(page, Prefetcher::guess(Prefetcher::kPointer, cursor.run, 1)) ==
                 Fetch::kStarted) {
        return;
      }
    }
    const std::optional<uint64_t> target = target_of(cursor, cursor.next);
    if (!target ||
        (*target != 0 && std::exchange(last_page, page_of(*target)) != page_of(*target) &&
         !fetch(memory, cursor, {cursor.next, *target}, Prefetcher::kPointer))) {
      return;
    }
  }
}

void PointerFollower::hop_ahead(Memory& memory, Cursor& cursor) {
  const size_t lead = cursor.fields == 0 ? 0 : memory.lead(Prefetcher::kSecondHop, cursor.run);
  Object object;
  for (size_t looked = 0; looked < lead && cursor.next_hop != cursor.next;
       cursor.next_hop += cursor.step) {
    const uint64_t target = target_of(cursor, cursor.next_hop).value_or(0);
    if (target == 0) {
      continue;
    }
    ++looked;
    if (!peek_object(memory, target, object)) {
      const auto is_it = [&](const Awaited& page) { return page.word == cursor.next_hop; };
      if (std::ranges::any_of(cursor.awaited(), is_it)) {
        return;  // it is on its way
      }
      continue;
    }
    for (size_t field = 0; field < kObjectWords; ++field) {
      if ((cursor.fields >> field & 1) != 0 && may_be_pointer(object[field]) &&
          !fetch(memory, cursor, {cursor.next_hop, object[field]}, Prefetcher::kSecondHop)) {
        return;
      }
    }
  }
}

// The pages beyond those stay out, so that a fault tells how far the program has come.
void PointerFollower::map_ahead(Memory& memory, Cursor& cursor) {
  const int64_t reach =
      cursor.streak < kStreakForMapping ? -1 : cursor.distance_to(cursor.next) / 4;
  cursor.forget_if([&](const Awaited& page) {
    return cursor.distance_to(page.word) <= reach && memory.map(page.target);
  });
}

}  // namespace mpager
