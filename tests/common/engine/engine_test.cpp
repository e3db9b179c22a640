#include "common/engine/engine.hpp"

#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <filesystem>
#include <numeric>
#include <random>

#include "common/base/error.hpp"
#include "common/policy/registry.hpp"
#include "common/system/unique_fd.hpp"
#include "tests/common/engine/fake_pager.hpp"

using namespace mpager;
using namespace mpager::testing;
using namespace std::chrono_literals;

namespace {

using Pages = std::vector<PageId>;

constexpr auto kShortStall = 400ms;

Pages range(PageId first, PageId end) {
  Pages pages(end - first);
  std::iota(pages.begin(), pages.end(), first);
  return pages;
}

Pages sorted(Pages pages) {
  std::ranges::sort(pages);
  return pages;
}

double reported(Engine& engine, const std::string& key) {
  for (const auto& [name, value] : engine.status().report) {
    if (name == key) {
      return std::get<double>(value);
    }
  }
  return -1;
}

std::string swap_error(Engine& engine, const std::string& spec) {
  try {
    engine.swap_policy(spec);
  } catch (const InputError& error) {
    return error.what();
  }
  return "";
}

// Holds the test plugin's worker in mid-refit. It must outlive the engine.
class RefitGate {
 public:
  RefitGate() {
    int ends[2];
    REQUIRE(::socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) == 0);
    ours_.reset(ends[0]);
    workers_ = ends[1];  // left open, since a worker may use it after the test
  }

  std::string spec() const { return unruly("gate=" + std::to_string(workers_)); }
  ~RefitGate() { ::shutdown(ours_.get(), SHUT_WR); }

  bool worker_arrives(std::chrono::milliseconds time = 20s) const {
    pollfd arrival{.fd = ours_.get(), .events = POLLIN};
    char byte = 0;
    return ::poll(&arrival, 1, static_cast<int>(time.count())) == 1 &&
           ::read(ours_.get(), &byte, 1) == 1;
  }
  void release(char answer) const { REQUIRE(::write(ours_.get(), &answer, 1) == 1); }

 private:
  UniqueFd ours_;
  int workers_;
};

// Everything that a pager can do to a page, at random.
void churn(FakePager& pager, std::mt19937& random, int steps) {
  for (int step = 0; step < steps; ++step) {
    const PageId page = random() % pager.page_limit();
    const unsigned choice = random() % 100;
    if (choice < 70) {
      pager.request(page);
    } else if (choice < 90) {
      pager.park(page);
    } else if (choice < 95) {
      pager.remove(page);
    } else if (choice < 97) {
      pager.evict_unasked(page);
    } else if (pager.resident() > 32) {
      pager.engine().hand_back(pager.next_victim());
    }
  }
}

std::vector<std::string> live_policies() {
  std::vector<std::string> names;
  for (const PolicyHandle& policy : builtin_policies()) {
    if (is_live(*policy)) {
      names.emplace_back(policy->name);
    }
  }
  return names;
}

}  // namespace

TEST_CASE("engine: victims come in the policy's order, and only when wanted") {
  FakePager pager(100, {.policy = "lru", .capacity = 100, .batch = 4});
  pager.touch_range(0, 100);
  pager.touch_range(0, 10);
  CHECK(pager.engine().wants_hits());
  CHECK(pager.engine().status().policy == "lru");
  CHECK_FALSE(pager.engine().take_victim());

  pager.engine().want_victims(true);
  pager.engine().status();
  CHECK(pager.evict(90) == range(10, 100));
  CHECK(pager.evict(10) == range(0, 10));
  CHECK_FALSE(pager.engine().await_victims(1ms));
}

TEST_CASE("engine: a victim that is touched in the queue, or handed back, returns to the policy") {
  FakePager pager(20, {.policy = "lru", .capacity = 20, .batch = 2});
  pager.touch_range(0, 20);
  const Victim first = pager.next_victim();
  pager.engine().hand_back(first);
  pager.touch(1);
  CHECK(first.page == 0);
  CHECK(pager.evict(18) == range(2, 20));
  CHECK(pager.evict(2) == Pages{0, 1});
}

TEST_CASE("engine: pages that the pager evicts or reuses on its own do not confuse the policy") {
  for (const char* policy : {"fifo", "lru"}) {
    CAPTURE(policy);
    FakePager pager(10, {.policy = policy, .capacity = 10, .batch = 2});
    pager.touch_range(0, 10);
    pager.evict_unasked(0);
    pager.touch(0);
    pager.remove(1);
    pager.touch(1);
    pager.evict_unasked(2);
    pager.remove(3);
    CHECK(pager.evict(8) == Pages{4, 5, 6, 7, 8, 9, 0, 1});
    CHECK(pager.engine().status().fallbacks == 0);
  }
}

TEST_CASE("engine: held pages are never offered, even if the policy insists") {
  FakePager pager(10, {.policy = unruly("fault=newest"), .capacity = 10, .batch = 2, .held = 3});
  pager.touch_range(0, 10);
  pager.touch(8);
  CHECK(pager.evict(7) == Pages{6, 5, 4, 3, 2, 1, 0});
  CHECK_FALSE(pager.engine().await_victims(5ms));
  CHECK(reported(pager.engine(), "resident") == 3);
  CHECK(pager.engine().status().fallbacks == 0);
}

TEST_CASE("engine: a full queue loses events but no page") {
  FakePager pager(300, {.policy = unruly("fault=none"), .capacity = 300, .event_slots = 64});
  pager.touch_range(0, 300);
  pager.touch_range(0, 300);
  for (PageId page = 0; page < 50; ++page) {
    pager.remove(page);
  }
  const EngineStatus status = pager.engine().status();
  CHECK(status.dropped_events > 0);
  CHECK(status.resyncs > 0);
  CHECK(reported(pager.engine(), "resident") == 250);
  CHECK(sorted(pager.evict(250)) == range(50, 300));
}

TEST_CASE("engine: the policy learns of a new capacity") {
  FakePager pager(10, {.policy = unruly("fault=none"), .capacity = 10});
  pager.engine().set_capacity(7, 1);
  CHECK(reported(pager.engine(), "capacity") == 7);
}

TEST_CASE("engine: victims flow while a worker is parked in mid-refit") {
  const RefitGate gate;
  FakePager pager(200, {.policy = gate.spec(), .capacity = 50, .batch = 4});
  pager.touch(0);
  pager.engine().status();
  REQUIRE(gate.worker_arrives());
  for (PageId step = 1; step < 2000; ++step) {
    pager.request(step % 200);
  }
  CHECK(pager.misses() == 2000);
  CHECK(pager.engine().status().refits == 0);

  gate.release(42);
  REQUIRE(gate.worker_arrives());
  CHECK(reported(pager.engine(), "answer") == 42);
  CHECK(pager.engine().status().refits == 1);

  // The second refit outlives its policy.
  pager.engine().swap_policy("lru");
  gate.release(43);
  CHECK(pager.evict(50).size() == 50);
}

TEST_CASE("engine: refits wait once their share of CPU is spent") {
  const RefitGate gate;
  const auto began = std::chrono::steady_clock::now();
  FakePager pager(10, {.policy = gate.spec(), .capacity = 10, .refit_allowance = 0ms});
  pager.touch(0);
  pager.engine().status();
  REQUIRE(gate.worker_arrives());
  pager.touch(1);
  gate.release(60);  // milliseconds, which take twenty times as long to earn back
  do {
    pager.touch(2);
    pager.engine().status();
  } while (!gate.worker_arrives(20ms));
  CHECK(pager.engine().status().refit_cpu_ns > 55'000'000);
  CHECK(std::chrono::steady_clock::now() - began > 1s);
}

TEST_CASE("engine: a swap tells the new policy the resident set, oldest first") {
  FakePager pager(16, {.policy = "clock", .capacity = 16});
  const Pages order{9, 3, 14, 0, 7, 1, 12, 5};
  pager.touch(7);
  for (const PageId page : order) {
    pager.touch(page);
  }
  pager.engine().status();
  pager.engine().swap_policy("fifo");
  CHECK_FALSE(pager.engine().wants_hits());
  CHECK(pager.engine().status().policy == "fifo");
  CHECK(pager.engine().status().swaps == 1);
  CHECK(pager.evict(order.size()) == order);
}

TEST_CASE("engine: a failed swap says why and changes nothing") {
  FakePager pager(10, {.policy = "lru", .capacity = 10, .stall_limit = kShortStall});
  pager.touch_range(0, 10);
  pager.touch(0);
  Engine& engine = pager.engine();
  engine.status();
  CHECK(contains(swap_error(engine, "lruu"), "did you mean 'lru'"));
  CHECK(contains(swap_error(engine, "belady"), "must see the future"));
  CHECK(contains(swap_error(engine, unruly("fault=no-init")), "init returned NULL"));
  CHECK(contains(swap_error(engine, unruly("fault=stall-init")), "stalled in init"));
  CHECK(contains(swap_error(engine, unruly("fault=stall-admit")), "stalled in admit"));
  const EngineStatus status = engine.status();
  CHECK(status.policy == "lru");
  CHECK(status.swaps + status.fallbacks == 0);
  CHECK(pager.evict(10) == Pages{1, 2, 3, 4, 5, 6, 7, 8, 9, 0});
}

TEST_CASE("engine: a plugin that misbehaves is ejected for clock, and no page is lost") {
  const std::pair<std::string, std::string> cases[] = {{"no-init", "init returned NULL"},
                                                       {"no-victim", "no victim"},
                                                       {"unknown-victim", "does not exist"},
                                                       {"absent-victim", "not resident"},
                                                       {"same-victim", "twice"},
                                                       {"too-many", "with room for"},
                                                       {"give-up", "it is tired"},
                                                       {"stall-init", "stalled in init"},
                                                       {"stall-admit", "stalled in admit"},
                                                       {"stall-evict", "stalled in evict"}};
  for (const auto& fault : cases) {
    CAPTURE(fault.first);
    FakePager pager(40, {.policy = unruly("fault=" + fault.first),
                         .capacity = 40,
                         .batch = 4,
                         .stall_limit = kShortStall});
    pager.touch_range(1, 40);
    CHECK(sorted(pager.evict(39)) == range(1, 40));
    const EngineStatus status = pager.engine().status();
    CHECK(status.policy == "clock");
    CHECK(status.fallbacks == 1);
    CHECK(contains(status.ejection, "unruly.so"));
    CHECK(contains(status.ejection, fault.second));

    pager.engine().swap_policy("lru");
    CHECK(pager.engine().status().ejection.empty());
  }
}

TEST_CASE("engine: a stall in destroy holds up neither the next policy nor the end") {
  const std::string spec = unruly("fault=stall-destroy");
  FakePager pager(10, {.policy = spec, .capacity = 10, .stall_limit = kShortStall});
  pager.touch_range(0, 10);
  pager.engine().swap_policy(spec);
  CHECK(sorted(pager.evict(10)) == range(0, 10));
  CHECK(pager.engine().status().fallbacks == 0);
}

TEST_CASE("engine: only policies that can page pass the check") {
  CHECK_NOTHROW(check_live_policy("lru"));
  CHECK_THROWS_AS(check_live_policy("belady"), InputError);
  CHECK_THROWS_AS(check_live_policy("lru:depth=1"), InputError);
}

TEST_CASE("engine: swaps and resizes under load lose no page and leak no plugin") {
  const auto open_files = [] {
    return std::ranges::distance(std::filesystem::directory_iterator("/proc/self/fd"));
  };
  const auto files_before = open_files();
  std::vector<std::string> policies = live_policies();
  policies.push_back(unruly("fault=none"));
  for (const uint32_t event_slots : {64, 1 << 16}) {
    CAPTURE(event_slots);
    FakePager pager(3000, {.policy = "lru",
                           .capacity = 1500,
                           .batch = 16,
                           .held = 8,
                           .event_slots = event_slots,
                           .stall_limit = 60s});
    Engine& engine = pager.engine();
    engine.want_victims(true);
    std::mt19937 random(event_slots);
    churn(pager, random, 3000);
    constexpr size_t kSwaps = 100;
    std::atomic<bool> done = false;
    std::jthread swapper([&] {
      for (size_t swap = 0; swap < kSwaps; ++swap) {
        engine.swap_policy(policies[swap % policies.size()]);
        engine.set_capacity(1000 + swap * 5, 8 + swap % 16);
      }
      done = true;
    });
    while (!done) {
      churn(pager, random, 100);
    }
    CHECK_NOTHROW(pager.evict(pager.resident() - 8));
    const EngineStatus status = engine.status();
    CHECK(status.swaps == kSwaps);
    CHECK(status.ejection == "");
    CHECK(status.fallbacks == 0);
  }
  CHECK(open_files() == files_before);
}
