#include <sys/stat.h>

#include <cstring>
#include <map>
#include <random>
#include <set>

#include "common/system/mapping.hpp"
#include "tests/support/testing.hpp"
#include "userspace/os/io/io_queue.hpp"
#include "userspace/pager/contents/slot_table.hpp"
#include "userspace/store/page_cipher.hpp"
#include "userspace/store/store_file.hpp"

namespace mpager::testing {
namespace {

TEST_CASE("store: slots are never handed out twice, and are reused") {
  std::mt19937 random(1);
  SlotTable slots;
  std::map<Slot, int> references;
  size_t most_in_use = 0;
  for (int step = 0; step < 20'000; ++step) {
    if (references.size() < 3000) {
      const uint32_t wanted = 1 + random() % 100;
      const SlotRun run = slots.allocate(wanted);
      REQUIRE((run.count >= 1 && run.count <= wanted));
      for (uint32_t slot = 0; slot < run.count; ++slot) {
        REQUIRE(references.emplace(run.first + slot, 1).second);
        REQUIRE(!slots.is_written(run.first + slot));
        slots.mark_written(run.first + slot, {});
      }
    }
    most_in_use = std::max(most_in_use, references.size());
    auto chosen = references.lower_bound(Slot{static_cast<uint32_t>(random() % slots.extent())});
    chosen = chosen == references.end() ? references.begin() : chosen;
    REQUIRE(slots.is_shared(chosen->first) == (chosen->second > 1));
    if (random() % 4 == 0) {
      slots.retain(chosen->first);
      ++chosen->second;
    } else {
      slots.release(chosen->first);
      if (--chosen->second == 0) {
        references.erase(chosen);
      }
    }
    REQUIRE(slots.in_use() == references.size());
  }
  CHECK(slots.extent() <= 2 * most_in_use + 1100);
}

TEST_CASE("store: the checksum sees one flipped bit, and differs between pagers") {
  std::array<std::byte, kPageBytes> page{};
  const Checksummer checksum;
  const Checksum of_zeros = checksum(page.data());
  CHECK(is_zero_page(page.data()));
  CHECK(Checksummer()(page.data()) != of_zeros);
  for (const size_t offset : {size_t{0}, size_t{2049}, kPageBytes - 1}) {
    page[offset] = std::byte{0x10};
    CHECK(checksum(page.data()) != of_zeros);
    CHECK(!is_zero_page(page.data()));
    page[offset] = std::byte{0};
  }
}

TEST_CASE("store: a page opens only unchanged, and with its own key, nonce and tag") {
  using Contents = std::array<std::byte, kPageBytes>;
  Contents plain;
  plain.fill(std::byte{'x'});
  const StoreKey key;
  const Nonce nonce{.slot = 7, .write = 3};
  Contents sealed;
  const Tag tag = PageCipher(key).seal(nonce, plain, sealed.data());
  CHECK(sealed != plain);

  PageCipher cipher(key);
  const auto opens = [&](Nonce tried, Tag proof, Contents page) {
    return cipher.open(tried, proof, page, page.data());
  };
  CHECK_FALSE(opens({.slot = 8, .write = 3}, tag, sealed));
  CHECK_FALSE(opens({.slot = 7, .write = 4}, tag, sealed));
  CHECK_FALSE(opens({.slot = 3, .write = 7}, tag, sealed));
  for (size_t offset = 0; offset < tag.size(); ++offset) {
    Tag changed = tag;
    changed[offset] ^= std::byte{1};
    CHECK_FALSE(opens(nonce, changed, sealed));
  }
  for (const size_t offset : {size_t{0}, size_t{2049}, kPageBytes - 1}) {
    Contents changed = sealed;
    changed[offset] ^= std::byte{1};
    CHECK_FALSE(opens(nonce, tag, changed));
  }
  CHECK_FALSE(PageCipher(StoreKey()).open(nonce, tag, sealed, Contents(sealed).data()));
  CHECK(cipher.open(nonce, tag, sealed, sealed.data()));
  CHECK(sealed == plain);
}

TEST_CASE("store: neither a retry nor a reused slot repeats a nonce") {
  SlotTable slots;
  Seals seals;
  std::set<std::pair<uint32_t, uint32_t>> nonces;
  constexpr uint32_t kPages = 1000;
  for (uint32_t page = 0; page < kPages; ++page) {
    const Slot slot = slots.allocate(1).first;
    for (int attempt = 0; attempt < 2; ++attempt) {
      const Nonce nonce = seals.take_nonce(index_of(slot));
      REQUIRE(nonces.emplace(nonce.slot, nonce.write).second);
      REQUIRE(nonce == seals.last_nonce(index_of(slot)));
    }
    slots.release(slot);
  }
  CHECK(slots.extent() < kPages);
}

TEST_CASE("store: a slot that is running out of nonces is retired") {
  SlotTable slots;
  const Slot worn = slots.allocate(1).first;
  Seals seals;
  seals.take_nonce(index_of(worn));
  seals[index_of(worn)].writes = Seals::kWritesToWearOut - 1;
  CHECK_FALSE(seals.is_worn_out(index_of(worn)));
  seals.take_nonce(index_of(worn));
  CHECK(seals.is_worn_out(index_of(worn)));
  seals[index_of(worn)].writes = UINT32_MAX;
  CHECK_THROWS_AS(seals.take_nonce(index_of(worn)), Error);
  slots.release(worn, seals.is_worn_out(index_of(worn)));
  for (int page = 0; page < 2000; ++page) {
    REQUIRE(slots.allocate(1).first != worn);
  }
}

TEST_CASE("store: scattered pages come back from a file that has no name") {
  const ScratchDir folder;
  bool direct = true;
  SUBCASE("direct") {}
  SUBCASE("cached") { direct = false; }
  const StoreFile file({folder.path(), direct});
  struct stat info {};
  REQUIRE(::fstat(file.fd(), &info) == 0);
  CHECK((info.st_mode & 0777) == 0600);
  CHECK(std::filesystem::is_empty(folder.path()));

  constexpr uint32_t kPages = 8;
  const Mapping memory = Mapping::anonymous(2 * kPages * kPageBytes);
  const auto page = [&](uint32_t index) { return memory.data() + index * kPageBytes; };
  IoQueue io(2, IoQueue::Style::kBackground);
  const auto transfer = [&](Direction direction, uint64_t first, uint32_t base) {
    Transfer& started = io.prepare(direction, {&file, first});
    for (uint32_t index = 0; index < kPages; ++index) {
      started.add(page(base + index * 3 % kPages), index);
    }
    io.start(started);
    io.submit();
    io.recycle(*io.next_finished(IoQueue::Wait::kYes));
    return started.failed;
  };
  for (uint32_t index = 0; index < kPages; ++index) {
    std::memset(page(index), static_cast<int>(index + 1), kPageBytes);
  }
  CHECK(transfer(Direction::kWrite, 5, 0) == 0);
  CHECK(transfer(Direction::kRead, 5, kPages) == 0);
  CHECK(std::memcmp(page(0), page(kPages), kPages * kPageBytes) == 0);
  CHECK(io.is_idle());
  // A read that runs off the end must not pass for zeros.
  CHECK(transfer(Direction::kRead, 9, kPages) == 0b11110000);
}

}  // namespace
}  // namespace mpager::testing
