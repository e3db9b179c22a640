// How stall is added up and predicted.
#include <bitset>
#include <list>
#include <random>

#include "tests/support/testing.hpp"
#include "userspace/control/run_history.hpp"
#include "userspace/pager/budget/stall_clock.hpp"
#include "userspace/pager/budget/stall_curve.hpp"
#include "userspace/pager/steering.hpp"

namespace mpager::testing {
namespace {

TEST_CASE("stall: waits that overlap count once") {
  std::mt19937 random(1);
  for (const uint32_t longest : {3, 20, 200}) {
    StallClock clock;
    std::bitset<50'000> is_waiting;
    for (uint64_t end = 1000; end < is_waiting.size(); end += 1 + random() % 20) {
      const uint64_t start = end - random() % (random() % 16 == 0 ? longest : 3);
      clock.note_wait(start, end);
      for (uint64_t moment = start; moment < end; ++moment) {
        is_waiting[moment] = true;
      }
    }
    CHECK(clock.total_ns() == is_waiting.count());
  }
}

TEST_CASE("stall: a wait that outlasts many others never makes it more than all the time") {
  StallClock clock;
  for (uint64_t start = 0; start < 10'000; start += 10) {
    clock.note_wait(start, start + 5);
  }
  clock.note_wait(0, 10'000);
  CHECK(clock.total_ns() > 5000);
  CHECK(clock.total_ns() <= 10'000);
}

// A job that touches pages at random, by Zipf's law, under LRU.
StallRecord record_with(uint32_t budget, uint32_t pages) {
  constexpr uint64_t kWorkNs = 10'000;
  constexpr uint64_t kFaultNs = 30'000;
  std::mt19937 random(1);
  std::discrete_distribution<uint32_t> rank(pages, 0.5, pages + 0.5,
                                            [](double place) { return std::pow(place, -1.3); });
  MissCurve curve;
  std::list<uint32_t> in_ram;
  std::vector<std::optional<std::list<uint32_t>::iterator>> place(pages);
  std::vector<uint8_t> is_known(pages);
  StallRecord record;
  for (int touch = 0; touch < 400'000; ++touch) {
    const uint32_t page = rank(random);
    record.now_ns += kWorkNs;
    if (place[page]) {
      curve.refresh(page);
      in_ram.splice(in_ram.end(), in_ram, *place[page]);
      continue;
    }
    curve.touch(page);
    record.stall_ns += std::exchange(is_known[page], true) * kFaultNs;
    place[page] = in_ram.insert(in_ram.end(), page);
    if (in_ram.size() > budget) {
      place[in_ram.front()].reset();
      in_ram.pop_front();
    }
  }
  record.now_ns += record.stall_ns;
  record.page_ns = static_cast<double>(record.stall_ns) * budget;
  record.reuses = curve.reuses_by_distance();
  return record;
}

TEST_CASE("stall: with the budget that the curve names, a job loses about 5%") {
  constexpr uint32_t kPages = 4000;
  for (const uint32_t budget : {200, 400, 800}) {
    CAPTURE(budget);
    const StallCurve curve =
        StallCurve::predict({}, record_with(budget, kPages), {budget, kPages, kPages});
    CHECK(curve.points.front().budget_pages == budget);
    CHECK(curve.points.front().share > 0.1);
    CHECK(curve.points.back().share == 0);
    CHECK(std::ranges::is_sorted(curve.points, std::greater(), &StallCurve::Point::share));
    const StallRecord there = record_with(curve.pages_needed, kPages);
    const double share = static_cast<double>(there.stall_ns) / static_cast<double>(there.now_ns);
    CHECK(share > 0.02);
    CHECK(share < 0.1);
  }
}

TEST_CASE("stall: a job that hardly stalls needs no more than its budget, or than all it has") {
  const StallRecord calm{.now_ns = 1000, .stall_ns = 10, .page_ns = 10 * 90};
  CHECK(StallCurve::predict({}, calm, {100, 1000, 1100}).pages_needed == 100);
  CHECK(StallCurve::predict({}, calm, {5000, 1000, 1100}).pages_needed == 1100);
}

TEST_CASE("stall: the recent past is a few seconds, even after a long rest") {
  RunHistory history;
  RunHistory::Sample sample;
  for (; sample.seconds < 100; sample.seconds += 0.1) {
    sample.progress.total_pages = sample.seconds < 50 ? 300 : 100;
    sample.progress.stall_ns += 1000;
    history.offer(sample);
  }
  const RunHistory::Summary busy = history.ending_with(sample);
  CHECK(sample.seconds - busy.recent.seconds == doctest::Approx(4.4).epsilon(0.15));
  CHECK(sample.progress.stall_ns - busy.recent.progress.stall_ns ==
        doctest::Approx(44'000).epsilon(0.15));
  CHECK(busy.mean_total_bytes == doctest::Approx(200 * kPageBytes).epsilon(0.01));
  sample.seconds = 1000;
  const RunHistory::Summary rested = history.ending_with(sample);
  CHECK(rested.recent.seconds >= 995);
  CHECK(rested.recent.progress.stall_ns == sample.progress.stall_ns);
}

TEST_CASE("stall: a slowdown is a percentage, or off") {
  CHECK(parse_slowdown("5%") == 0.05);
  CHECK(parse_slowdown("0.5%") == 0.005);
  CHECK(parse_slowdown("off") == 0);
  for (const char* text : {"", "%", "5", "0.05", "0%", "100%", "-1%", "nan%", "5%%"}) {
    CHECK_THROWS_AS(parse_slowdown(text), InputError);
  }
}

}  // namespace
}  // namespace mpager::testing
