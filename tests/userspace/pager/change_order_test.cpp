#include "userspace/pager/change_order.hpp"

#include "common/base/error.hpp"
#include "tests/support/testing.hpp"

namespace mpager {
namespace {

using Range = ChangeOrder::Range;

constexpr Range kHere{0x10000, 0x20000};
constexpr Range kThere{0x30000, 0x40000};
constexpr Range kYonder{0x50000, 0x60000};

struct Story final : Parker {
  Progress park(std::span<const ParkRequest> /*requests*/) override { return Progress::kDone; }
  ParkOutcome outcome(size_t /*index*/) const override { return ParkOutcome::kRefused; }
  const std::byte* contents(size_t /*index*/) const override { return nullptr; }
  bool has_memory_in(uint64_t /*start*/, uint64_t /*end*/) const override { return is_mapped; }
  bool has_several_threads() const override { return is_threaded; }

  ChangeOrder::Evidence evidence() const {
    return {this, [this](Range range) { return range.overlaps(pages); }, is_raw};
  }
  void move(Range from, Range to) {
    order.note_move(from, to.start, evidence());
    pages = from.overlaps(pages) ? to : pages;
  }
  bool unmap(Range range) { return order.note_unmap(range, evidence()); }

  ChangeOrder order;
  Range pages = kHere;
  bool is_raw = true;
  bool is_threaded = true;
  bool is_mapped = true;
};

TEST_CASE("change order: the late second report of a move spares what has moved in since") {
  Story story;
  story.pages = kYonder;
  story.move(kHere, kThere);
  story.move(kYonder, kHere);
  CHECK(story.unmap(kYonder));
  CHECK_FALSE(story.unmap(kHere));
}

TEST_CASE("change order: a move onto pages that have not left is an error") {
  Story story;
  CHECK_THROWS_AS(story.move(kThere, kHere), Error);
}

TEST_CASE("change order: an unmapping that may be late is an error, unless it cannot be") {
  Story story;
  story.move(kHere, kThere);
  CHECK(story.unmap(kHere));
  SUBCASE("in doubt") {
    CHECK_THROWS_AS(story.unmap(kThere), Error);
    return;
  }
  SUBCASE("the memory is gone") { story.is_mapped = false; }
  SUBCASE("one thread") { story.is_threaded = false; }
  SUBCASE("an install came between") { story.order.settle(); }
  CHECK(story.unmap(kThere));
}

TEST_CASE("change order: a move after an unmapping is in doubt only if one of them is raw") {
  Story story;
  story.is_raw = false;
  CHECK(story.unmap(kHere));
  CHECK(story.unmap(kThere));
  CHECK_NOTHROW(story.move(kHere, kYonder));
  story.is_raw = true;
  CHECK_THROWS_AS(story.move(kThere, kHere), Error);
}

TEST_CASE("change order: a fork and a change on either side of it are in doubt if one is raw") {
  Story story;
  bool is_fork_raw = false;
  bool is_in_doubt = true;
  SUBCASE("raw changes") {}
  SUBCASE("a raw fork") { std::swap(is_fork_raw, story.is_raw); }
  SUBCASE("neither") { is_in_doubt = story.is_raw = false; }
  SUBCASE("one thread") { is_in_doubt = story.is_threaded = false; }
  story.unmap(kYonder);
  const auto doubts = story.order.note_fork(is_fork_raw, &story);
  story.move(kHere, kThere);
  for (const Range range : {kHere, kThere, kYonder}) {
    CHECK(doubts->is_all(range.start, range.end, is_in_doubt));
  }
  CHECK(story.order.awaits_changes_for(*doubts));
  story.order.settle();
  CHECK_FALSE(story.order.awaits_changes_for(*doubts));
}

}  // namespace
}  // namespace mpager
