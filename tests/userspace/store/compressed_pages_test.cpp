#include "userspace/store/compressed/compressed_pages.hpp"

#include <algorithm>
#include <random>

#include "tests/support/testing.hpp"

namespace mpager::testing {
namespace {

struct Entry {
  Slot slot;
  std::vector<std::byte> contents;
  TierPrices::Rent rent;
};

void check_queue(const CompressedPages& pages, Codec codec, const std::vector<Entry>& model) {
  CompressedPage page;
  Slot slot = pages.queue(codec).oldest;
  uint64_t bytes = 0;
  for (const Entry& entry : model) {
    REQUIRE((slot == entry.slot));
    pages.copy_out(slot, page);
    REQUIRE((page.codec == codec));
    REQUIRE(std::ranges::equal(std::span(page.buffer).first(page.bytes), entry.contents));
    REQUIRE(pages.rent_at_insertion(slot) == entry.rent);
    bytes += page.bytes;
    slot = pages.next_newer(slot);
  }
  REQUIRE((slot == Slot::kNone));
  REQUIRE(pages.queue(codec).bytes == bytes);
}

TEST_CASE("store: compressed pages agree with lists, reuse their holes and free their blocks") {
  std::mt19937 random(1);
  CompressedPages pages;
  const auto blocks_in_use = [&] { return pages.pool().limit() - pages.pool().spares(); };
  std::array<std::vector<Entry>, 2> model;  // by codec, oldest first
  uint64_t most_chained = 0;
  int compactions = 0;
  CompressedPage page;
  for (uint32_t step = 0; step < 10'000; ++step) {
    const Slot slot{static_cast<uint32_t>(random() % 900)};
    page.codec = index_of(slot) % 3 == 0 ? Codec::kZstd : Codec::kLz4;
    std::vector<Entry>& queue = model[static_cast<size_t>(page.codec)];
    const auto entry = std::ranges::find(queue, slot, &Entry::slot);
    REQUIRE(pages.contains(slot) == (entry != queue.end()));
    if (entry != queue.end()) {
      pages.erase(slot);
      queue.erase(entry);
    } else if (step / 2000 % 2 == 0) {
      page.bytes = random() % 8 == 0 ? kPageBytes : 1 + random() % (1 + random() % kPageBytes);
      std::generate_n(page.buffer.begin(), page.bytes, [&] { return std::byte(random()); });
      pages.insert(slot, page, step);
      queue.push_back({slot, {page.buffer.begin(), page.buffer.begin() + page.bytes}, step});
    }
    for (int tries = 0; pages.needs_compacting(); ++tries, ++compactions) {
      REQUIRE(tries < 100);
      pages.compact_some();
    }
    if (step % 100 == 0) {
      check_queue(pages, Codec::kLz4, model[0]);
      check_queue(pages, Codec::kZstd, model[1]);
    }
    most_chained = std::max(most_chained, pages.blocks_filled() - pages.whole_blocks());
    REQUIRE(pages.count() == model[0].size() + model[1].size());
    REQUIRE(pages.blocks() == blocks_in_use());
    REQUIRE(pages.blocks() - pages.whole_blocks() <= most_chained + 2);
    REQUIRE(pages.blocks() <= pages.blocks_filled() * 14 / 10 + 10);
  }
  CHECK(compactions > 0);
  for (uint32_t slot = 0; slot < 1000; ++slot) {
    pages.erase(Slot{slot});
  }
  CHECK(blocks_in_use() == 0);
}

TEST_CASE("store: no compressed page takes more than a page") {
  CompressedPages pages;
  CompressedPage page;
  for (page.bytes = kPageBytes - 400; page.bytes <= kPageBytes; ++page.bytes) {
    pages.insert(Slot{0}, page, 0);
    REQUIRE(pages.blocks() == 1);
    pages.erase(Slot{0});
  }
}

}  // namespace
}  // namespace mpager::testing
