// The pager's data structures, against plain models.
#include <bitset>
#include <map>
#include <random>

#include "common/paging/miss_curve.hpp"
#include "tests/support/testing.hpp"
#include "userspace/pager/page/page_index.hpp"
#include "userspace/pager/page/sweeps.hpp"
#include "userspace/pager/space/handler_choice.hpp"
#include "userspace/process/address_ranges.hpp"

namespace mpager::testing {
namespace {

TEST_CASE("pager: the index agrees with a map, and frees its nodes") {
  std::mt19937_64 random(1);
  PageRecords pages;
  PageIndex index(pages);
  std::map<PageKey, PageId> model;
  // Keys cluster around the boundaries of the tree's levels.
  const auto random_key = [&](SpaceId space) {
    const uint64_t boundary = uint64_t{1} << (6 * (2 + random() % 5));
    return key_of(space,
                  (std::min(boundary, kPagesInSpace - 100) + random() % 200 - 100) * kPageBytes);
  };
  for (int step = 0; step < 20'000; ++step) {
    const auto space = static_cast<SpaceId>(random() % 3);
    const PageKey key = random_key(space);
    REQUIRE(index.find(key) == (model.contains(key) ? model[key] : kNoPage));
    if (random() % 50 != 0) {
      if (!model.contains(key)) {
        index.insert(model[key] = pages.create(key));
      }
      continue;
    }
    const KeyRange range{key, std::max(key, random_key(space))};
    auto expected = model.lower_bound(range.first);
    index.sweep(range, [&](PageId id) {
      REQUIRE(id == expected->second);
      expected = id % 2 == 0 ? model.erase(expected) : std::next(expected);
      return id % 2 == 0 ? PageIndex::Verdict::kErase : PageIndex::Verdict::kKeep;
    });
    REQUIRE((expected == model.lower_bound(range.end)));
  }
  CHECK(index.find(key_of(0, 0) - 1) == kNoPage);
  CHECK(index.find(key_of(0, UINT64_MAX)) == kNoPage);
  for (SpaceId space = 0; space < 4; ++space) {
    index.sweep(KeyRange::whole(space), [](PageId) { return PageIndex::Verdict::kErase; });
  }
  CHECK(index.nodes_in_use() == 0);
}

TEST_CASE("pager: the index takes few bytes for a page, whether or not it has neighbours") {
  constexpr uint64_t kPages = 16'384;
  constexpr uint64_t kNodeBytes = 64;
  for (const uint64_t stride : {1, 16, 512, 4096}) {
    PageRecords pages;
    PageIndex index(pages);
    for (uint64_t page = 0; page < kPages; ++page) {
      index.insert(pages.create(key_of(0, page * stride * kPageBytes)));
    }
    CHECK(index.nodes_in_use() * kNodeBytes <= 9 * kPages);
  }
}

TEST_CASE("pager: address ranges agree with a bitmap") {
  constexpr size_t kSize = 64;
  std::mt19937 random(1);
  AddressRanges ranges;
  std::bitset<kSize> model;
  for (int step = 0; step < 3000; ++step) {
    const size_t length = 1 + random() % 20;
    const size_t start = random() % (kSize - length);
    const size_t target = random() % (kSize - length);
    const bool is_member = random() % 2 == 0;
    const bool copies = random() % 3 == 0;
    copies ? ranges.copy(start, start + length, target)
           : ranges.set(target, target + length, is_member);
    const std::bitset<kSize> before = model;
    for (size_t offset = 0; offset < length; ++offset) {
      model[target + offset] = copies ? before[start + offset] : is_member;
    }
    for (size_t address = 0; address < kSize; ++address) {
      REQUIRE(ranges.contains(address) == model[address]);
    }
  }
}

TEST_CASE("pager: sweeps in both directions grow, and a stray fault maps one page") {
  Sweeps sweeps;
  PageKey rising = 1000;
  PageKey falling = 900'000;
  for (PageKey stray = 5000; stray < 6000; stray += 100) {
    Sweeps::Sweep& up = sweeps.follow(rising);
    up.mapped = {rising, rising + up.run_length()};
    rising = up.mapped.end;
    Sweeps::Sweep& down = sweeps.follow(falling);
    down.mapped = {falling + 1 - down.run_length(), falling + 1};
    falling = down.mapped.first - 1;
    CHECK(sweeps.follow(stray).run_length() == 1);
  }
  CHECK(sweeps.follow(rising).run_length() == Sweeps::kLongestRun);
  CHECK(sweeps.follow(falling).is_falling);
}

TEST_CASE(
    "pager: a handler keeps one thread's faults until another thread faults or one comes late") {
  HandlerChoice choice;
  const auto win_repeatedly = [&] {
    for (int fault = 0; fault < 10; ++fault) {
      choice.note_fault(1, 77, 0);
    }
    REQUIRE(choice.is_heard_by(1));
    REQUIRE(!choice.is_heard_by(0));
  };
  win_repeatedly();
  CHECK(choice.note_fault(1, 77, 1'000'000'000));
  CHECK(choice.is_heard_by(0));
  win_repeatedly();
  for (uint32_t fault = 0; fault < 10; ++fault) {
    CHECK(choice.note_fault(1, 78 + fault % 2, 0) == (fault == 0));
    CHECK(choice.is_heard_by(0));
  }
}

double ratio_at(const MissCurve& curve, uint64_t pages) {
  return curve.points(pages).front().miss_ratio;
}

TEST_CASE("pager: the miss curve finds a loop's cliff and a uniform source's slope") {
  constexpr PageId kPages = 50'000;
  MissCurve loop;
  MissCurve uniform;
  std::mt19937 random(1);
  for (PageId step = 0; step < kPages; ++step) {
    loop.touch(step);
    uniform.touch(step);
  }
  CHECK(loop.points(1).empty());
  for (PageId step = 0; step < 10 * kPages; ++step) {
    loop.touch(step % kPages);
    uniform.touch(random() % kPages);
  }
  CHECK(ratio_at(loop, kPages * 9 / 10) == 1);
  CHECK(loop.points(1).back().pages == doctest::Approx(kPages).epsilon(0.1));
  CHECK(ratio_at(uniform, 16'384) == doctest::Approx(1 - 16'384.0 / kPages).epsilon(0.03));

  const uint64_t reuses = loop.reuses();
  for (PageId id = 0; id < kPages; ++id) {
    loop.forget(id);
    loop.touch(id);
    loop.refresh(id);
  }
  CHECK(loop.reuses() == reuses);
}

}  // namespace
}  // namespace mpager::testing
