#include <algorithm>
#include <cmath>
#include <numeric>
#include <random>
#include <string>
#include <vector>

#include "sim/replay/replay.hpp"
#include "tests/support/process.hpp"
#include "tests/support/testing.hpp"

namespace mpager::sim {
namespace {

using testing::contains;

// Page ids must first appear in rising order.
trace::Trace trace_of(std::vector<uint32_t> requests) {
  std::vector<uint64_t> numbers(std::ranges::max(requests) + 1);
  std::iota(numbers.begin(), numbers.end(), 1000);
  return {std::move(requests), std::move(numbers)};
}

trace::Trace loop(uint32_t pages, uint32_t passes) {
  std::vector<uint32_t> requests;
  for (uint32_t at = 0; at < pages * passes; ++at) {
    requests.push_back(at % pages);
  }
  return trace_of(requests);
}

// A loop over 1000 pages, mixed with random requests for 100 of them.
trace::Trace loop_with_hot_pages() {
  trace::Trace trace = loop(1000, 1);
  std::mt19937 random(1);
  for (uint32_t at = 0; at < 10000; ++at) {
    trace.requests.push_back(at % 1000);
    trace.requests.push_back(random() % 100);
  }
  return trace;
}

ReplayResult run(const trace::Trace& trace, const std::string& policy, uint64_t capacity,
                 const PagerOptions& pager, uint64_t warmup = 0) {
  return replay(trace, parse_policy_spec(policy),
                {.capacity = capacity, .warmup = warmup, .pager = pager});
}

ParkingCounts parking_of(const ReplayResult& result) {
  REQUIRE(result.pager.parking.has_value());
  return result.pager.parking.value_or(ParkingCounts());
}

PrefetchCounts prefetch_of(const ReplayResult& result) {
  REQUIRE(result.pager.prefetch.has_value());
  return result.pager.prefetch.value_or(PrefetchCounts());
}

// Evicts the newest page, which is the one that a parking host holds, and wishes for the page after
// the newest. It fails if the host breaks a rule of the ABI.
struct Contrary {
  mpager_host* host;
  std::vector<mpager_page> resident;
  uint64_t time = 0;

  static Contrary& of(void* state) { return *static_cast<Contrary*>(state); }

  void expect(bool holds, const char* rule) const {
    if (!holds) {
      host->fail(host, rule);
    }
  }

  void hear(const mpager_requests& batch) {
    expect(batch.time == time, "time counts the requests that were shown");
    time += batch.flags == 0 ? batch.count : 0;
    expect(host->resident <= host->capacity, "the capacity bounds the resident set");
    const bool parking = (host->flags & MPAGER_HOST_PARKING) != 0;
    for (const mpager_page page : std::span(batch.pages, batch.count)) {
      const bool mapped = (host->page_flags[page] & MPAGER_PAGE_MAPPED) != 0;
      expect(mapped == (parking && batch.flags != MPAGER_REQUEST_PREFETCHED),
             "requested pages are mapped, and prefetched ones are not");
    }
  }
};

const mpager_policy kContrary{
    .abi = MPAGER_POLICY_ABI,
    .size = sizeof(mpager_policy),
    .name = "contrary",
    .init = [](mpager_host* host) -> void* { return new Contrary{host}; },
    .destroy = [](void* state) { delete &Contrary::of(state); },
    .admit =
        [](void* state, const mpager_requests* batch) {
          Contrary& self = Contrary::of(state);
          self.hear(*batch);
          self.resident.insert(self.resident.end(), batch->pages, batch->pages + batch->count);
          self.expect(self.resident.size() == self.host->resident, "no page is admitted twice");
        },
    .evict = [](void* state, const mpager_eviction*, mpager_page* victims) -> uint32_t {
      victims[0] = Contrary::of(state).resident.back();
      Contrary::of(state).resident.pop_back();
      return 1;
    },
    .remove = [](void*, mpager_page) {},
    .access = [](void* state, const mpager_requests* batch) { Contrary::of(state).hear(*batch); },
    .restore =
        [](void* state, mpager_page page) {
          Contrary& self = Contrary::of(state);
          self.expect((self.host->page_flags[page] & MPAGER_PAGE_HELD) != 0,
                      "only held pages return");
          self.resident.insert(std::ranges::upper_bound(self.resident, page), page);
        },
    .prefetch = [](void* state, mpager_page* pages, uint32_t) -> uint32_t {
      const Contrary& self = Contrary::of(state);
      pages[0] = pages[1] = (self.resident.back() + 1) % self.host->page_limit;
      return 2;
    }};

ReplayResult run_contrary(const trace::Trace& trace, uint64_t capacity, const PagerOptions& pager) {
  const PolicySpec spec{.text = "contrary", .policy = {&kContrary, [](const mpager_policy*) {}}};
  return replay(trace, spec, {.capacity = capacity, .pager = pager});
}

TEST_CASE("sim parked: only a touch of a parked page is seen") {
  const PagerOptions half{.parking = true, .mapped_percent = 50};
  // Page 4 evicts 0 and parks 1 and 2. The hit on 1 is seen and saves it; the hit on 0 was not.
  const ReplayResult result = run(trace_of({0, 1, 2, 3, 0, 4, 4, 3, 1, 5, 1}), "lru", 4, half);
  CHECK(result.misses == 6);
  CHECK(parking_of(result).soft_faults == 1);
  CHECK(run(trace_of({0, 1, 2, 3, 0, 4, 0}), "lru", 4, half).misses == 6);
}

TEST_CASE("sim parked: nothing is parked while all fits, or for a policy that ignores hits") {
  const trace::Trace trace = loop_with_hot_pages();
  CHECK(parking_of(run(trace, "lru", 1000, {.parking = true})).soft_faults == 0);
  const ReplayResult fifo = run(trace, "fifo", 300, {.parking = true});
  CHECK(parking_of(fifo).soft_faults == 0);
  CHECK(fifo.misses == run(trace, "fifo", 300, {}).misses);
}

TEST_CASE("sim parked: hot pages are kept, and dear soft faults are avoided") {
  const trace::Trace trace = loop_with_hot_pages();
  const ReplayResult cheap = run(trace, "lru", 400, {.parking = true, .soft_fault_us = 1});
  const ReplayResult dear = run(trace, "lru", 400, {.parking = true, .soft_fault_us = 1000});
  CHECK(cheap.misses < run(trace, "fifo", 400, {}).misses * 0.9);
  CHECK(parking_of(dear).mapped_share > parking_of(cheap).mapped_share);
  CHECK(parking_of(dear).soft_faults < parking_of(cheap).soft_faults);
}

TEST_CASE("sim prefetch: first touches are never read ahead, and later passes are") {
  CHECK(prefetch_of(run(loop(5000, 1), "lru", 1000, {.prefetch = true})).prefetched == 0);
  const ReplayResult result = run(loop(5000, 4), "lru", 1000, {.prefetch = true}, 5000);
  CHECK(result.requests == 15000);
  CHECK(result.misses < 30);
  CHECK(result.misses + prefetch_of(result).used == 15000);
  CHECK(prefetch_of(result).prefetched - prefetch_of(result).used <= 1000 / 8);
}

TEST_CASE("sim prefetch: the policy's own wishes are read") {
  std::vector<uint32_t> requests = loop(1000, 1).requests;
  std::mt19937 random(2);
  for (int pair = 0; pair < 20; ++pair) {
    const uint32_t first = 100 + pair * 40 + random() % 20;
    requests.insert(requests.end(), {first, first + 1});
  }
  const trace::Trace trace = trace_of(requests);
  CHECK(prefetch_of(run_contrary(trace, 64, {.prefetch = true})).used == 20);
  CHECK(prefetch_of(run(trace, "lru", 64, {.prefetch = true})).used < 5);
}

TEST_CASE("sim: the imitated pager keeps the ABI's rules at every capacity") {
  const trace::Trace trace = loop_with_hot_pages();
  for (const uint64_t capacity : {1, 2, 3, 4, 5, 17, 64, 700, 5000}) {
    for (const PagerOptions& pager : {PagerOptions{.parking = true}, PagerOptions{.prefetch = true},
                                      PagerOptions{.parking = true, .prefetch = true}}) {
      CAPTURE(capacity);
      CHECK(run_contrary(trace, capacity, pager).requests == trace.requests.size());
    }
  }
}

TEST_CASE("sim: the pager's options add columns, and refuse what makes no sense") {
  const auto sim = [](const testing::CommandLine& options) {
    testing::CommandLine command{"sim", "-", "--policy", "lru", "--capacity", "2"};
    command.insert(command.end(), options.begin(), options.end());
    return testing::run_mpager(command, "1\n2\n3\n2\n");
  };
  const std::string csv =
      sim({"--prefetch", "on", "--observe", "parked", "--mapped-percent", "50", "--csv"}).out;
  CHECK(contains(csv, ",pages_read,prefetched,prefetch_used,soft_faults,mapped_share\n"));
  CHECK(contains(csv, ",3,0,0,1,0.5\n"));
  CHECK(contains(sim({"--prefetch", "on", "--json"}).out, "\"pages_read\": 3"));
  CHECK(contains(sim({"--observe", "parked"}).out, "soft_faults"));
  CHECK(contains(sim({"--hard-fault-us", "18"}).err, "need --observe parked"));
  CHECK(sim({"--observe", "parked", "--mapped-percent", "101"}).status == 2);
  CHECK(sim({"--observe", "parked", "--soft-fault-us", "99999999999"}).status == 2);
  CHECK(sim({"--observe", "some"}).status == 2);
}

TEST_CASE("sim prefetch: real programs miss far less for few more reads") {
  NEEDS_REFERENCE_DATA("traces/programs");
  double misses = 1;
  double reads = 1;
  int cells = 0;
  for (const std::string name : {"cc1plus", "python-ast", "scipy-cg", "sort", "sqlite", "xz"}) {
    const trace::Trace trace =
        trace::read_trace(testing::reference_path("traces/programs/" + name + ".txt.zst"));
    for (const uint64_t percent : {10, 30, 50}) {
      const uint64_t capacity = (trace.page_numbers.size() * percent + 50) / 100;
      const auto plain = static_cast<double>(run(trace, "lru", capacity, {}).misses);
      const ReplayResult result = run(trace, "lru", capacity, {.prefetch = true});
      const auto read = static_cast<double>(result.misses + prefetch_of(result).prefetched);
      CAPTURE(name);
      CHECK(read / plain <= 1.6);
      misses *= static_cast<double>(result.misses) / plain;
      reads *= read / plain;
      ++cells;
    }
  }
  CHECK(std::pow(misses, 1.0 / cells) <= 0.65);
  CHECK(std::pow(reads, 1.0 / cells) <= 1.25);
}

}  // namespace
}  // namespace mpager::sim
