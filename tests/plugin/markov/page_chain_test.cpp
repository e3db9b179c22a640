#include <algorithm>
#include <cmath>
#include <deque>
#include <list>
#include <map>
#include <numeric>
#include <random>

#include "common/policy/policy_host.hpp"
#include "plugin/markov/page_chain/page_groups.hpp"
#include "plugin/markov/page_chain/residents.hpp"
#include "plugin/markov/page_chain/window_trials.hpp"
#include "sim/replay/replay.hpp"
#include "tests/common/chain/vectors.hpp"
#include "tests/support/testing.hpp"

namespace mpager::page_chain {
namespace {

using testing::chain_vectors;
using trace::Trace;

constexpr const char* kPolicies[] = {"dominating", "commute", "median"};

Trace trace_of(std::vector<uint32_t> requests, uint32_t pages) {
  Trace trace{std::move(requests), std::vector<uint64_t>(pages)};
  std::iota(trace.page_numbers.begin(), trace.page_numbers.end(), 0);
  return trace;
}

Trace walk(const chain::Chain& chain, size_t length) {
  std::vector<std::discrete_distribution<uint32_t>> rows;
  for (auto row = chain.transitions.begin(); row != chain.transitions.end(); row += chain.states) {
    rows.emplace_back(row, row + chain.states);
  }
  std::mt19937 random(1);
  std::vector<uint32_t> requests{0};
  while (requests.size() < length) {
    requests.push_back(rows[requests.back()](random));
  }
  return trace_of(std::move(requests), chain.states);
}

// Goes round a ring of blocks, touching every page of each. One step in `jump_odds` goes anywhere.
Trace ring_walk(uint32_t blocks, uint32_t block_pages, uint32_t jump_odds, uint32_t steps) {
  std::mt19937 random(1);
  std::vector<uint32_t> requests;
  for (uint32_t step = 0, block = 0; step < steps; ++step) {
    for (uint32_t page = 0; page < block_pages; ++page) {
      requests.push_back(block * block_pages + page);
    }
    block = (random() % jump_odds == 0 ? random() : block + 1) % blocks;
  }
  return trace_of(std::move(requests), blocks * block_pages);
}

sim::ReplayResult replay(const Trace& trace, const std::string& spec, uint64_t capacity) {
  return sim::replay(trace, parse_policy_spec(spec), {.capacity = capacity});
}

double misses_against_lru(const Trace& trace, const std::string& spec, uint64_t capacity) {
  return static_cast<double>(replay(trace, spec, capacity).misses) /
         static_cast<double>(replay(trace, "lru", capacity).misses);
}

uint64_t misses_knowing(const chain::Chain& chain, const Trace& trace, const std::string& spec,
                        uint64_t capacity) {
  const mpager_chain given{sizeof(mpager_chain), chain.states, chain.transitions.data()};
  return sim::replay(trace, parse_policy_spec(spec), {.capacity = capacity, .chain = &given})
      .misses;
}

double reported(const PolicyReport& report, const std::string& key) {
  return std::get<double>(std::map(report.begin(), report.end()).at(key));
}

// Treats a policy as a pager does: it shows hits on parked pages only, and asks for victims in
// batches, without the incoming page.
class BlindHost {
 public:
  BlindHost(const std::string& spec, uint32_t capacity, double mapped_share)
      : host_(parse_policy_spec(spec), {.capacity = capacity, .flags = MPAGER_HOST_PARKING}),
        mapped_limit_(static_cast<size_t>(capacity * mapped_share)) {}

  uint64_t misses(const Trace& trace) {
    places_.resize(trace.page_numbers.size());
    uint64_t misses = 0;
    for (const PageId& page : trace.requests) {
      if (is_mapped(page)) {
        continue;
      }
      const bool is_hit = host_.is_resident(page);
      if (!is_hit && host_.resident() == host_.capacity()) {
        evict_batch();
      }
      map(page);
      const mpager_requests request = make_requests({&page, 1}, time_++);
      is_hit ? host_.access(request) : host_.admit(request);
      misses += is_hit ? 0 : 1;
    }
    REQUIRE_MESSAGE(!host_.failed(), host_.failure());
    return misses;
  }

 private:
  static constexpr uint32_t kBatch = 32;

  bool is_mapped(PageId page) const { return (host_.flags(page) & MPAGER_PAGE_MAPPED) != 0; }

  void map(PageId page) {
    host_.make_known(page);
    host_.set_flag(page, MPAGER_PAGE_MAPPED, true);
    places_[page] = mapped_.insert(mapped_.end(), page);
    if (mapped_.size() > mapped_limit_) {
      host_.set_flag(mapped_.front(), MPAGER_PAGE_MAPPED, false);
      host_.park({&mapped_.front(), 1});
      places_[mapped_.front()].reset();
      mapped_.pop_front();
    }
  }

  void evict_batch() {
    PageId victims[kBatch];
    const uint32_t count = host_.evict(
        {sizeof(mpager_eviction), kBatch, kBatch, mapped_.back(), kNoPage, time_}, victims);
    for (const PageId victim : std::span(victims, count)) {
      if (const auto place = std::exchange(places_[victim], std::nullopt)) {
        mapped_.erase(*place);
      }
    }
  }

  PolicyHost host_;
  size_t mapped_limit_;
  std::list<PageId> mapped_;
  std::vector<std::optional<std::list<PageId>::iterator>> places_;
  uint64_t time_ = 0;
};

TEST_CASE("page chain: commute and median match the vectors on a given chain") {
  for (const auto& vector : chain_vectors()) {
    CAPTURE(vector.name);
    const Trace trace = trace_of({vector.trace.begin(), vector.trace.end()}, vector.chain.states);
    CHECK(misses_knowing(vector.chain, trace, "commute", vector.capacity) ==
          vector.commute_lazy_loads);
    CHECK(misses_knowing(vector.chain, trace, "median", vector.capacity) == vector.median_loads);
  }
}

TEST_CASE("page chain: dominating has the exact miss rate of the vectors") {
  constexpr size_t kLength = 200'000;
  for (const auto& vector : chain_vectors()) {
    CAPTURE(vector.name);
    const auto misses = static_cast<double>(
        misses_knowing(vector.chain, walk(vector.chain, kLength), "dominating", vector.capacity));
    const double sampling_error = 4 * std::sqrt(misses);
    CHECK(misses >= vector.dominating_rate_min * kLength - sampling_error);
    CHECK(misses <= vector.dominating_rate_max * kLength + sampling_error);
  }
}

TEST_CASE("page chain: a ring of pages is learned") {
  const Trace trace = ring_walk(12, 1, 10, 20'000);
  CHECK(misses_against_lru(trace, "dominating", 6) < 0.66);
  CHECK(misses_against_lru(trace, "dominating:window=1", 6) < 0.66);
  CHECK(misses_against_lru(trace, "median", 6) < 0.66);
  CHECK(misses_against_lru(trace, "commute:window=1", 6) < 0.95);
  // Half of the pages are candidates, so the gain is partial.
  const double narrow = misses_against_lru(trace, "dominating:window=0.5", 6);
  CHECK((narrow > 0.66 && narrow < 0.9));
}

TEST_CASE("page chain: a ring of blocks is learned in groups, wherever they lie") {
  Trace trace = ring_walk(64, 32, 50, 1500);
  for (uint64_t& number : trace.page_numbers) {
    number += number / 512 << 40;
  }
  CHECK(misses_against_lru(trace, "dominating", 1024) < 0.72);
  CHECK(misses_against_lru(trace, "median", 1024) < 0.72);
  const PolicyReport report = replay(trace, "dominating:states=100", 1024).report;
  CHECK(reported(report, "states") == 64);
  CHECK(reported(report, "pages_per_state") == 32);
  CHECK(reported(report, "window") == 1);
}

TEST_CASE("page chain: a ring of blocks is learned when most hits are hidden") {
  const Trace trace = ring_walk(64, 32, 50, 1500);
  for (const double mapped_share : {0.5, 0.85, 0.97}) {
    CAPTURE(mapped_share);
    CHECK(BlindHost("dominating", 1024, mapped_share).misses(trace) * 100 <
          BlindHost("lru", 1024, mapped_share).misses(trace) * 75);
  }
}

TEST_CASE("page chain: a ring is learned when blocks straddle groups and are read in any order") {
  Trace trace = ring_walk(32, 128, 50, 1000);
  std::mt19937 random(2);
  for (auto block = trace.requests.begin(); block != trace.requests.end(); block += 128) {
    std::shuffle(block, block + 128, random);
  }
  trace.page_numbers.resize(trace.page_numbers.size() + 20);
  std::iota(trace.page_numbers.begin(), trace.page_numbers.end(), 0);
  for (uint32_t& page : trace.requests) {
    page += 20;
  }
  CHECK(misses_against_lru(trace, "dominating:states=80", 2048) < 0.75);
  CHECK(BlindHost("dominating:states=80", 2048, 0.85).misses(trace) * 100 <
        BlindHost("lru", 2048, 0.85).misses(trace) * 80);
}

TEST_CASE("page chain: where only recency predicts, the window stays narrow") {
  // A working set of scattered pages that drifts.
  std::mt19937 random(3);
  std::vector<uint32_t> working_set(400);
  std::vector<uint32_t> requests;
  for (size_t step = 0; step < 300'000; ++step) {
    if (step % 20 == 0) {
      working_set[step / 20 % working_set.size()] = random() % 8192;
    }
    requests.push_back(working_set[random() % working_set.size()]);
  }
  const Trace trace = trace_of(requests, 8192);
  CHECK(misses_against_lru(trace, "dominating:states=64:window=1", 512) > 1.5);
  for (const std::string name : kPolicies) {
    CAPTURE(name);
    CHECK(misses_against_lru(trace, name + ":states=64", 512) < 1.03);
    CHECK(BlindHost(name + ":states=64", 512, 0.85).misses(trace) * 100 <
          BlindHost("lru", 512, 0.85).misses(trace) * 106);
  }
}

TEST_CASE("page chain: one lucky victim, named again and again, does not win the trials") {
  // The whole window names victims that never return. The others' come straight back, until LRU
  // finds one that stays away too, while the whole window's last for five trials.
  const auto width_after = [](bool lru_finds_new_victims) {
    WindowTrials trials;
    for (uint32_t trial = 0; trial < 200; ++trial) {
      const bool is_late = trial >= 20;
      const uint32_t lucky = 1000 + (lru_finds_new_victims ? trial : 0);
      const WindowTrials::Nominee soon{999, 999};
      const WindowTrials::Nominee oldest = is_late ? WindowTrials::Nominee{lucky, lucky} : soon;
      trials.begin({oldest, soon, soon, {trial, trial}}, 1024, 8);
      trials.note_request(soon.page);
      if (is_late) {
        trials.note_request(trial - 5);
      }
    }
    return trials.best_width();
  };
  CHECK(width_after(false) == 1);
  CHECK(width_after(true) == 0);
}

TEST_CASE("page chain: victims stay valid while pages move, vanish and come back") {
  for (const std::string name : kPolicies) {
    for (const char* options : {":states=4", ":states=16:window=1", ":states=40"}) {
      CAPTURE(name + options);
      std::mt19937_64 random(4);
      std::vector<uint64_t> numbers(200);
      std::iota(numbers.begin(), numbers.end(), 0);
      PolicyHost host(parse_policy_spec(name + options),
                      {.capacity = 50,
                       .flags = MPAGER_HOST_PARKING,
                       .page_number = [&](PageId page) { return numbers[page]; }});
      host.make_known(numbers.size() - 1);
      std::vector<PageId> victims(numbers.size());
      for (uint64_t time = 0; time < 30'000 && !host.failed(); ++time) {
        const PageId page = random() % (1 + std::min(time / 50, numbers.size() - 1));
        const uint32_t action = random() % 100;
        if (action < 80) {
          const auto request = make_requests({&page, 1}, time, action < 8 ? 1 << action % 3 : 0);
          host.is_resident(page) ? host.access(request) : host.admit(request);
          host.set_flag(page, MPAGER_PAGE_MAPPED, action % 2 == 0);
          host.set_flag(page, MPAGER_PAGE_HELD, action % 7 == 0);
        } else if (action < 85) {
          host.remove(page);
        } else if (action == 85) {
          numbers[page] = random() >> (63 - time * 64 / 30'000);
        } else if (action == 86) {
          host.resize(1 + random() % 100);
        } else if (host.resident() > 0) {
          const uint32_t wanted = 1 + random() % (action == 87 ? host.resident() : 1);
          REQUIRE(host.evict({sizeof(mpager_eviction), wanted, wanted, kNoPage, kNoPage, time},
                             victims.data()) == wanted);
          if (action == 88) {
            host.restore(victims[0], time);
          }
        }
      }
      CHECK(host.failure() == "");
      CHECK(host.refits() > 0);
    }
  }
}

TEST_CASE("gap chain: the papers' rules keep part of a loop, and the pages that are used most") {
  const Trace loop = ring_walk(1000, 1, UINT32_MAX, 60'000);
  std::mt19937 random(6);
  std::vector<uint32_t> requests(60'000);
  for (uint32_t& page : requests) {
    page = random() % (random() % 2 == 0 ? 100 : 4000);
  }
  const Trace hot_and_cold = trace_of(requests, 4000);
  for (const char* spec : {"dominating:model=gap", "median:model=gap"}) {
    CAPTURE(std::string(spec));
    CHECK(misses_against_lru(loop, spec, 500) < 0.6);
    CHECK(misses_against_lru(hot_and_cold, spec, 120) < 0.8);
    CHECK(BlindHost(spec, 500, 0.2).misses(loop) * 10 <
          BlindHost("lru", 500, 0.2).misses(loop) * 8);
  }
}

TEST_CASE("page chain: residents keep their order and ranks as stamps run out") {
  std::vector<PageRecord> records(500);
  const mpager_host host{.page_data = records.data()};
  Residents residents(host, 7, 2000);
  std::deque<PageId> order;
  std::mt19937 random(5);
  for (int step = 0; step < 20'000; ++step) {
    const PageId page = random() % records.size();
    if (std::erase(order, page) > 0) {
      residents.remove(page);
    }
    residents.add_newest(page, page % 7);
    order.push_back(page);
    REQUIRE(residents.oldest(residents.state_of_oldest()) == order.front());
    const uint32_t limit = residents.stamp_limit(0.25);
    const size_t older =
        std::ranges::count_if(order, [&](PageId other) { return records[other].stamp < limit; });
    REQUIRE(older * 4 >= order.size());
    REQUIRE(older <= order.size() / 4 + order.size() / 32 + 1);
  }
}

TEST_CASE("page chain: groups that were left make room before the others double") {
  PageGroups groups(8);
  for (uint64_t page = 0; page < 8; ++page) {
    CHECK(groups.state_of(page) == page);
  }
  CHECK(groups.state_of(8) == kNoState);
  std::vector<bool> keep(8, true);
  keep[0] = false;
  CHECK(groups.make_room(keep) == std::vector<State>{kNoState, 0, 1, 2, 3, 4, 5, 6});
  CHECK(groups.state_of(8) == 7);
  keep[0] = true;
  CHECK(groups.make_room(keep) == std::vector<State>{0, 1, 1, 2, 2, 3, 3, 4});
  CHECK(groups.pages_per_group() == 2);
}

TEST_CASE("page chain: real programs miss about as often as under LRU") {
  NEEDS_REFERENCE_DATA("traces/programs");
  for (const std::string name : {"sort", "python-ast"}) {
    CAPTURE(name);
    const Trace trace =
        trace::read_trace(testing::reference_path("traces/programs/" + name + ".txt.zst"));
    for (const char* policy : {"dominating", "commute"}) {
      CHECK(misses_against_lru(trace, policy, trace.page_numbers.size() * 3 / 10) < 1.05);
    }
  }
}

}  // namespace
}  // namespace mpager::page_chain
