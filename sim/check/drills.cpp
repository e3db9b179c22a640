#include "sim/check/drills.hpp"

#include <fmt/format.h>
#include <malloc.h>

#include <algorithm>
#include <array>
#include <numeric>
#include <random>
#include <thread>

#include "common/base/error.hpp"
#include "common/policy/live_policy.hpp"
#include "common/policy/policy_host.hpp"
#include "sim/replay/replay.hpp"

namespace mpager::sim {
namespace {

// A loop, a hot set and noise take turns, so that adaptive policies leave their first state.
trace::Trace make_workload(uint32_t pages, uint32_t length) {
  std::mt19937 random(pages);
  trace::Trace workload;
  for (uint32_t time = 0; time < length; ++time) {
    const uint32_t phase = time / 500 % 3;
    const bool is_hot = phase == 1 && random() % 8 != 0;
    workload.requests.push_back(phase == 0 ? time % pages
                                           : random() % (is_hot ? pages / 4 + 1 : pages));
  }
  workload.page_numbers.resize(pages);
  std::iota(workload.page_numbers.begin(), workload.page_numbers.end(), uint64_t{0x7f0000000});
  return workload;
}

void require_health(const PolicyHost& host) {
  if (host.failed()) {
    throw Error(fmt::format("at a capacity of {}, {}", host.capacity(), host.failure()));
  }
}

// Plays the simulator's part, one request at a time.
class SimulatorDrill {
 public:
  SimulatorDrill(const PolicySpec& spec, uint32_t capacity, uint32_t length)
      : workload_(make_workload(pages_for(spec, capacity), length)),
        next_uses_(find_next_uses(workload_)),
        transitions_(needs_chain(spec) ? kChainStates * kChainStates : 0, 1.0 / kChainStates),
        chain_{sizeof(mpager_chain), kChainStates, transitions_.data()},
        host_(spec, {.capacity = capacity,
                     .chain = needs_chain(spec) ? &chain_ : nullptr,
                     .page_number = [this](PageId page) { return workload_.page_numbers[page]; },
                     .page_at =
                         [this](uint64_t time) {
                           return time < workload_.requests.size() ? workload_.requests[time]
                                                                   : kNoPage;
                         }}) {
    require_health(host_);
  }

  PolicyHost& host() { return host_; }
  uint64_t time() const { return time_; }
  const std::vector<PageId>& victims() const { return victims_; }

  // False once the workload is over.
  bool serve() {
    if (time_ == workload_.requests.size()) {
      host_.report();
      require_health(host_);
      return false;
    }
    mpager_requests request = make_requests({&workload_.requests[time_], 1}, time_);
    request.next_use = &next_uses_[time_];
    if (host_.is_resident(*request.pages)) {
      host_.access(request);
    } else {
      while (host_.resident() >= host_.capacity()) {
        evict_for(request);
      }
      host_.admit(request);
      std::array<PageId, 4> suggestions{};
      host_.prefetch(suggestions);
    }
    require_health(host_);
    last_ = workload_.requests[time_++];
    return true;
  }

  void serve_all() {
    while (serve()) {
    }
  }

  void remove(PageId page) {
    last_ = last_ == page ? kNoPage : last_;
    host_.remove(page);
  }

 private:
  // Exact solutions over a chain take time exponential in this.
  static constexpr uint32_t kChainStates = 8;

  static bool needs_chain(const PolicySpec& spec) {
    return (spec.policy->flags & MPAGER_NEEDS_CHAIN) != 0;
  }
  static uint32_t pages_for(const PolicySpec& spec, uint32_t capacity) {
    return needs_chain(spec) ? kChainStates : 3 * capacity + 2;
  }

  void evict_for(const mpager_requests& request) {
    constexpr PageId kUntouched = kNoPage - 1;
    const uint32_t room = host_.resident();
    std::vector<PageId> chosen(room + 8, kUntouched);
    const uint32_t count = host_.evict({.size = sizeof(mpager_eviction),
                                        .wanted = 1,
                                        .room = room,
                                        .last = last_,
                                        .incoming = *request.pages,
                                        .time = time_,
                                        .request = &request},
                                       chosen.data());
    require_health(host_);
    if (chosen[room] != kUntouched) {
      throw Error("evict wrote past the end of the victim array");
    }
    victims_.insert(victims_.end(), chosen.begin(), chosen.begin() + count);
  }

  const trace::Trace workload_;
  const std::vector<uint64_t> next_uses_;
  const std::vector<double> transitions_;
  const mpager_chain chain_;
  PolicyHost host_;
  uint64_t time_ = 0;
  PageId last_ = kNoPage;
  std::vector<PageId> victims_;
};

// Plays the part of the pager and its engine.
class PagerDrill : PageLedger {
 public:
  PagerDrill(const PolicySpec& spec, uint32_t capacity)
      : workload_(make_workload(3 * capacity + 2, 12000)),
        random_(capacity),
        policy_(spec, std::make_shared<StallWatch>(), *this, capacity / 8) {
    policy_.start({.capacity = capacity, .flags = MPAGER_HOST_LIVE | MPAGER_HOST_PARKING});
    require_health(policy_.host());
  }

  void join_running_host() {
    for (PageId page = 0; page < policy_.host().capacity(); ++page) {
      policy_.replay(page_limit() - 1 - 2 * page, page % 2 == 0);
    }
    evict_batch();
  }

  void run() {
    const uint64_t capacity = policy_.host().capacity();
    for (size_t time = 0; time < workload_.requests.size(); ++time) {
      policy_.touch(workload_.requests[time], true, 0);
      disturb(random_() % page_limit());
      if (time % 2000 == 1999) {
        policy_.resize(1 + random_() % (2 * capacity));
      }
      if (policy_.host().resident() > policy_.host().capacity()) {
        evict_batch();
      }
      if (time % 500 == 0) {
        finish_refit();
        job_ = policy_.start_refit();
      }
      require_health(policy_.host());
    }
    policy_.report();
    while (!policy_.choose_victims(1 + random_() % 64).empty()) {
    }
    require_health(policy_.host());
    if (!job_) {
      job_ = policy_.start_refit();
    }
    policy_.stop();
    run_refit();
  }

 private:
  PageId page_limit() const override { return workload_.page_numbers.size(); }
  Entry entry(PageId page) const override {
    return {.evictable = policy_.host().is_resident(page)};
  }
  uint64_t page_number(PageId page) const override { return workload_.page_numbers[page]; }

  void disturb(PageId page) {
    const uint32_t choice = random_() % 16;
    if (choice == 0) {
      policy_.remove(page);
    } else if (choice > 2) {
      policy_.park(page);
    } else if (entry(page).evictable) {
      policy_.touch(page, true, MPAGER_REQUEST_ASSUMED);
    } else {
      policy_.touch(page, false, MPAGER_REQUEST_PREFETCHED);
    }
  }

  void evict_batch() {
    const uint32_t batch = 2 + random_() % (policy_.host().capacity() / 4 + 1);
    const std::span<const PageId> victims = policy_.choose_victims(batch);
    require_health(policy_.host());
    if (!victims.empty() && random_() % 4 == 0) {
      policy_.restore(victims.front(), random_() % 2 == 0);
    }
  }

  void run_refit() {
    if (job_) {
      std::thread([this] { job_->run([] {}); }).join();
      job_.reset();
    }
  }

  void finish_refit() {
    run_refit();
    policy_.adopt_tables();
  }

  const trace::Trace workload_;
  std::mt19937 random_;
  LivePolicy policy_;
  std::shared_ptr<RefitJob> job_;
};

constexpr std::array kCapacities{1U, 2U, 5U, 100U};

void serve_requests(const PolicySpec& spec) {
  for (const uint32_t capacity : kCapacities) {
    SimulatorDrill(spec, capacity, 6000).serve_all();
  }
}

void remove_pages(const PolicySpec& spec) {
  for (const uint32_t capacity : kCapacities) {
    SimulatorDrill drill(spec, capacity, 3000);
    std::mt19937 random(capacity);
    while (drill.serve()) {
      const PageId limit = drill.host().page_limit();
      if (random() % 8 == 0) {
        drill.remove(random() % limit);
      }
      for (PageId page = 0; drill.time() == 2000 && page < limit; ++page) {
        drill.remove(page);
      }
    }
  }
}

void change_capacity(const PolicySpec& spec) {
  constexpr std::array kChanges{3U, 60U, 1U, 1000U, 6U};
  SimulatorDrill drill(spec, 40, 1000 * (kChanges.size() + 1) - 1);
  while (drill.serve()) {
    if (drill.time() % 1000 == 0) {
      drill.host().resize(kChanges[drill.time() / 1000 - 1]);
    }
  }
}

void page_live(const PolicySpec& spec) {
  for (const uint32_t capacity : {4U, 200U}) {
    PagerDrill(spec, capacity).run();
  }
}

void join_live(const PolicySpec& spec) {
  PagerDrill drill(spec, 1000);
  drill.join_running_host();
  drill.run();
}

void repeat_exactly(const PolicySpec& spec) {
  SimulatorDrill alone(spec, 5, 3000);
  alone.serve_all();
  SimulatorDrill again(spec, 5, 3000);
  SimulatorDrill neighbour(spec, 7, 3000);
  while (again.serve() && neighbour.serve()) {
  }
  if (alone.victims() != again.victims()) {
    const auto difference = std::ranges::mismatch(alone.victims(), again.victims());
    throw Error(fmt::format("two runs with the same seed and requests differ at victim {}",
                            difference.in1 - alone.victims().begin() + 1));
  }
}

void free_everything(const PolicySpec& spec) {
  constexpr size_t kRounds = 32;
  const auto heap_after_rounds = [&] {
    for (size_t round = 0; round < kRounds; ++round) {
      SimulatorDrill(spec, 5, 300).serve_all();
    }
    const struct mallinfo2 heap = ::mallinfo2();
    return heap.uordblks + heap.hblkhd;
  };
  // The allocator's caches fill up too, but only for a while.
  size_t before = heap_after_rounds();
  size_t least_growth = SIZE_MAX;
  for (int trial = 0; trial < 3 && least_growth != 0; ++trial) {
    const size_t after = heap_after_rounds();
    least_growth = std::min(least_growth, after - std::min(before, after));
    before = after;
  }
  if (least_growth >= kRounds * 2 * sizeof(void*)) {
    throw Error(fmt::format("each instance leaks about {} bytes", least_growth / kRounds));
  }
}

constexpr std::array kDrills{
    Drill{"serves requests, choosing a victim at each miss",
          "evict returns from 1 to ask->room distinct resident pages, at any capacity from 1 up.",
          false, serve_requests},
    Drill{"forgets removed pages",
          "remove may name a page that is resident, evicted or never admitted. Its record is then "
          "zeroed, and its id is used again.",
          false, remove_pages},
    Drill{
        "follows a changing capacity",
        "host->capacity may grow or shrink at any time, and more pages than that may be resident.",
        false, change_capacity},
    Drill{"pages live: batches ahead of need, parking, restore, refits on a worker",
          "A pager asks for many victims at once, knows no incoming page, and may want every "
          "resident page, mapped or not. A refit may run after destroy.",
          true, page_live},
    Drill{"joins a running pager",
          "After a swap the first admissions are MPAGER_REQUEST_REPLAYED, with ids in any order, "
          "and evict may follow at once.",
          true, join_live},
    Drill{"repeats exactly, beside another instance",
          "Take randomness and time from the host, and keep no mutable globals.", false,
          repeat_exactly},
    Drill{"frees what it allocates",
          "destroy frees what init and the hooks allocated, and refit frees its snapshot.", false,
          free_everything},
};

}  // namespace

std::span<const Drill> drills() { return kDrills; }

}  // namespace mpager::sim
