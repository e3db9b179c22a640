#include <algorithm>
#include <numeric>
#include <random>
#include <set>

#include "common/policy/policy_host.hpp"
#include "plugin/markov/auto/leaderboard.hpp"
#include "sim/replay/replay.hpp"
#include "tests/support/testing.hpp"

using namespace mpager;

namespace {

constexpr std::array kGapPolicies{"markov", "auto"};

trace::Trace trace_of(std::vector<uint32_t> requests) {
  trace::Trace trace{.requests = std::move(requests)};
  trace.page_numbers.resize(std::ranges::max(trace.requests) + 1);
  std::iota(trace.page_numbers.begin(), trace.page_numbers.end(), 0);
  return trace;
}

void add_loop(std::vector<uint32_t>& requests, uint32_t first, uint32_t pages, uint32_t laps) {
  for (uint32_t step = 0; step < pages * laps; ++step) {
    requests.push_back(first + step % pages);
  }
}

// Random requests from a window that slides over new pages, so that the oldest is always dead.
void add_drift(std::vector<uint32_t>& requests, uint32_t first, uint32_t pages, uint32_t width) {
  std::mt19937 random(first);
  for (uint32_t step = 0; step < pages * 8; ++step) {
    requests.push_back(first + step / 8 + random() % width);
  }
}

sim::ReplayResult replay(const trace::Trace& trace, const char* policy, uint64_t capacity) {
  return sim::replay(trace, parse_policy_spec(policy), {.capacity = capacity});
}

std::string leader_of(const sim::ReplayResult& result) {
  REQUIRE(result.report.at(0).first == "leader");
  return std::get<std::string>(result.report[0].second);
}

// A policy as a pager drives it. Neighbouring ids lie far apart in memory.
class Paged {
 public:
  Paged(const char* policy, uint64_t capacity)
      : host_(parse_policy_spec(policy),
              {.capacity = capacity,
               .flags = MPAGER_HOST_LIVE | MPAGER_HOST_PARKING,
               .page_number = [](PageId page) { return uint64_t{page} * 1000; }}) {}

  PolicyHost& host() { return host_; }

  void fault(PageId first, PageId end) {
    for (PageId page = first; page < end; ++page) {
      host_.make_known(page);
      host_.set_flag(page, MPAGER_PAGE_MAPPED, true);
      const mpager_requests request = make_requests({&page, 1}, time_++);
      host_.is_resident(page) ? host_.access(request) : host_.admit(request);
    }
  }
  void park(PageId first, PageId end) { host_.park(range(first, end)); }
  void read_ahead(PageId first, PageId end) {
    host_.admit(make_requests(range(first, end), time_, MPAGER_REQUEST_PREFETCHED));
  }

  std::set<PageId> evict(uint32_t wanted) {
    std::vector<PageId> victims(wanted);
    for (uint32_t count = 0; count < wanted;) {
      count += host_.evict({.size = sizeof(mpager_eviction),
                            .wanted = wanted - count,
                            .room = wanted - count,
                            .last = kNoPage,
                            .incoming = kNoPage,
                            .time = time_},
                           &victims[count]);
      REQUIRE_MESSAGE(!host_.failed(), host_.failure());
    }
    return {victims.begin(), victims.end()};
  }

  static std::vector<PageId> range(PageId first, PageId end) {
    std::vector<PageId> pages(end - first);
    std::iota(pages.begin(), pages.end(), first);
    return pages;
  }

 private:
  PolicyHost host_;
  uint64_t time_ = 0;
};

std::set<PageId> pages_between(PageId first, PageId end) {
  const std::vector<PageId> pages = Paged::range(first, end);
  return {pages.begin(), pages.end()};
}

// Each turn, all rules miss but those in `hits`.
void play(gap_chain::Leaderboard& leaderboard, std::initializer_list<size_t> hits, int turns) {
  gap_chain::RuleSet missed = gap_chain::RuleSet().set();
  for (const size_t rule : hits) {
    missed.reset(rule);
  }
  for (int turn = 0; turn < turns; ++turn) {
    leaderboard.note(missed, 100);
  }
}

}  // namespace

TEST_CASE("gap policies: a loop costs within 3% of belady, even one too long to log whole") {
  for (const uint32_t pages : {1000, 40'000}) {
    std::vector<uint32_t> requests;
    add_loop(requests, 0, pages, pages > 1000 ? 8 : 50);
    const trace::Trace loop = trace_of(requests);
    const uint64_t fewest = replay(loop, "belady", pages / 2).misses;
    for (const char* policy : kGapPolicies) {
      CAPTURE(std::string(policy));
      CHECK(replay(loop, policy, pages / 2).misses <= 1.03 * fewest);
    }
  }
}

TEST_CASE("gap policies: they keep at most 8 bytes in a page's record") {
  for (const char* policy : kGapPolicies) {
    CHECK(parse_policy_spec(policy).policy->page_bytes <= 8);
  }
}

TEST_CASE("auto: it leaves its opening when recency rules, and recency when a loop begins") {
  std::vector<uint32_t> requests;
  add_drift(requests, 0, 20'000, 300);
  const trace::Trace drift = trace_of(requests);
  const sim::ReplayResult drifted = replay(drift, "auto", 400);
  CHECK(leader_of(drifted) != "first-come");
  CHECK(drifted.misses <= 1.05 * replay(drift, "lru", 400).misses);

  add_loop(requests, 30'000, 800, 100);
  const sim::ReplayResult looped = replay(trace_of(requests), "auto", 400);
  CHECK(leader_of(looped) == "markov");
  CHECK(looped.misses - drifted.misses <= 0.6 * 800 * 100);
}

TEST_CASE(
    "auto: the lead passes quickly to a safer rule, slowly to a bolder, never to the opening") {
  constexpr size_t kBold = 1;
  constexpr size_t kSafest = gap_chain::kRuleCount - 1;
  gap_chain::Leaderboard leaderboard;
  play(leaderboard, {}, 500);
  play(leaderboard, {kBold, kSafest}, 2);
  CHECK(leaderboard.leader() == gap_chain::kOpening);
  play(leaderboard, {kBold, kSafest}, 20);
  CHECK(leaderboard.leader() == kSafest);

  play(leaderboard, {gap_chain::kOpening, kBold}, 90);
  CHECK(leaderboard.leader() == kSafest);
  play(leaderboard, {gap_chain::kOpening, kBold}, 20);
  CHECK(leaderboard.leader() == kBold);
  play(leaderboard, {gap_chain::kOpening}, 5000);
  CHECK(leaderboard.leader() == kBold);
  play(leaderboard, {kSafest}, 3);
  CHECK(leaderboard.leader() == kSafest);
  CHECK(leaderboard.changes() == 3);
}

TEST_CASE("gap policies: parked pages go first, and mapped, held and read-ahead ones last") {
  for (const char* policy : kGapPolicies) {
    CAPTURE(std::string(policy));
    Paged paged(policy, 1000);
    paged.fault(0, 900);
    paged.park(0, 300);
    paged.fault(0, 100);
    paged.read_ahead(900, 1000);
    paged.host().set_flag(100, MPAGER_PAGE_HELD, true);
    CHECK(paged.evict(199) == pages_between(101, 300));
    CHECK(!paged.evict(800).contains(100));
    CHECK(paged.evict(1) == pages_between(100, 101));
  }
}

TEST_CASE("gap policies: a page that was read ahead in vain is not spared for ever") {
  for (const char* policy : kGapPolicies) {
    Paged paged(policy, 1000);
    paged.read_ahead(500, 600);
    paged.fault(0, 400);
    CHECK(paged.evict(100) == pages_between(500, 600));
  }
}

TEST_CASE("gap policies: ids that are freed and reused, and a new capacity, lose no page") {
  for (const char* policy : kGapPolicies) {
    Paged paged(policy, 5000);
    for (int round = 0; round < 20; ++round) {
      paged.fault(0, 4000);
      paged.park(round, 3000);
      for (PageId page = 0; page < 2000; ++page) {
        paged.host().remove(page);
      }
      paged.host().resize(round % 2 == 0 ? 50'000 : 4000);
    }
    CHECK(paged.evict(1000) == pages_between(2000, 3000));
  }
}

TEST_CASE("gap policies: a settled chain is seldom refitted, until misses return") {
  std::vector<uint32_t> requests;
  add_loop(requests, 0, 100, 4000);
  const uint64_t settled = replay(trace_of(requests), "markov", 100).refits;
  add_loop(requests, 0, 100, 1000);
  const uint64_t after_hits = replay(trace_of(requests), "markov", 100).refits;
  add_loop(requests, 100, 1000, 100);
  const uint64_t after_misses = replay(trace_of(requests), "markov", 100).refits;
  CHECK(after_hits - settled <= 4);
  CHECK(after_misses - after_hits >= 45);
}

TEST_CASE("rivals: a victim that the host hands back is not the very next one") {
  for (const char* policy : {"lfu", "2q", "lirs", "s3-fifo", "sieve", "w-tinylfu"}) {
    CAPTURE(std::string(policy));
    Paged paged(policy, 100);
    paged.fault(0, 99);
    paged.fault(0, 99);
    paged.fault(99, 100);
    paged.park(0, 100);
    for (int round = 0; round < 20; ++round) {
      const PageId victim = *paged.evict(1).begin();
      paged.host().restore(victim, 0);
      const PageId next = *paged.evict(1).begin();
      CHECK(next != victim);
      paged.host().restore(next, 0);
    }
  }
}
