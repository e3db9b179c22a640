#include <algorithm>
#include <deque>
#include <random>
#include <unordered_map>
#include <utility>
#include <vector>

#include "common/paging/prefetcher.hpp"
#include "common/paging/window_rules.hpp"
#include "tests/support/testing.hpp"

namespace mpager {
namespace {

// A FIFO cache in which every page can be read.
class Host {
 public:
  explicit Host(uint64_t capacity) : capacity_(capacity), prefetcher_(capacity) {
    prefetcher_.note_footprint(30'000);
  }

  void resize(uint64_t capacity) { prefetcher_.resize(capacity_ = capacity); }

  void touch(uint64_t number) {
    const auto found = resident_.find(number);
    if (found == resident_.end()) {
      ++misses;
      read(number, false);
      grant(prefetcher_.on_miss(number));
      prefetcher_.note_source(is_in_ram);
    } else if (std::exchange(found->second, false)) {
      --unused;
      grant(prefetcher_.on_use(number));
    }
  }

  bool is_in_ram = false;
  uint64_t misses = 0;
  uint64_t reads = 0;
  uint64_t unused = 0;
  uint64_t batches = 0;

 private:
  void grant(std::span<const uint64_t> wishes) {
    const uint64_t before = reads;
    for (const uint64_t wish : wishes) {
      if (!resident_.contains(wish)) {
        prefetcher_.on_read(wish);
        read(wish, true);
        ++unused;
      }
    }
    batches += reads > before ? 1 : 0;
  }

  void read(uint64_t number, bool is_ahead) {
    for (; order_.size() >= capacity_; order_.pop_front()) {
      const auto victim = resident_.extract(order_.front());
      if (victim.mapped()) {
        --unused;
        prefetcher_.on_waste(victim.key());
      }
    }
    ++reads;
    resident_[number] = is_ahead;
    order_.push_back(number);
  }

  uint64_t capacity_;
  Prefetcher prefetcher_;
  std::unordered_map<uint64_t, bool> resident_;  // whether each is read ahead and unused
  std::deque<uint64_t> order_;
};

constexpr uint64_t kFarPage = uint64_t{1} << 50;

void scan(Host& host, uint64_t first, int64_t stride, int64_t steps) {
  for (int64_t step = 0; step < steps; ++step) {
    host.touch(first + step * stride);
  }
}

TEST_CASE("prefetcher: a stride of any width and direction misses only at its start") {
  for (const int64_t stride : {1, -1, 2, -2, 3, 4, -7, 16, 1000, -4097}) {
    CAPTURE(stride);
    constexpr uint64_t kCapacity = 8192;
    Host host(kCapacity);
    scan(host, kFarPage, stride, 10000);
    CHECK(host.misses <= 8);
    CHECK(host.reads <= 10000 + kCapacity / 16);  // a lone stream's whole lead
  }
}

TEST_CASE("prefetcher: from RAM it reads ahead only long runs of neighbours") {
  const auto reads_ahead = [](bool is_in_ram, int64_t stride, int64_t least_steps) {
    Host host(2048);
    host.is_in_ram = is_in_ram;
    std::mt19937_64 random(1);
    for (int stray = 0; stray < 500; ++stray) {
      host.touch(random());
    }
    while (host.reads < 30'000) {
      int64_t steps = least_steps;
      while (random() % 4 != 0) {
        ++steps;
      }
      scan(host, random(), stride, steps);
    }
    return host.reads - host.misses;
  };
  CHECK(reads_ahead(true, 1, 2000) > 25'000);
  CHECK(reads_ahead(false, 16, 2000) > 25'000);
  CHECK(reads_ahead(true, 16, 2000) < 100);
  CHECK(reads_ahead(true, 1, 1) < reads_ahead(false, 1, 1) / 4);
}

TEST_CASE("prefetcher: numbers may wrap at 32 and at 64 bits") {
  for (const uint64_t edge : {uint64_t{0}, uint64_t{1} << 32, uint64_t{1} << 63}) {
    for (const int64_t stride : {1, -1}) {
      Host host(8192);
      scan(host, edge - 1000 * stride, stride, 2000);
      CHECK(host.misses <= 4);
    }
  }
}

TEST_CASE("prefetcher: a long stream is read far ahead, in large batches") {
  Host host(65536);
  scan(host, 0, 1, 1000);
  const uint64_t batches = host.batches;
  for (uint64_t page = 1000; page < 7400; ++page) {
    host.touch(page);
    REQUIRE(host.unused >= 128);
  }
  CHECK(host.batches - batches <= 6400 / 32);
}

TEST_CASE("prefetcher: interleaved streams share a sixteenth of the capacity") {
  constexpr uint64_t kStreams = 40;
  Host host(8192);
  for (uint64_t step = 0; step < 1000; ++step) {
    for (uint64_t stream = 0; stream < kStreams; ++stream) {
      host.touch(kFarPage + stream * stream * 100003 + (stream % 2 == 0 ? step : -step));
    }
  }
  CHECK(host.misses <= 8 * kStreams);
  CHECK(host.unused <= 8192 / 16);
}

TEST_CASE("prefetcher: a smaller capacity shortens the read-ahead") {
  Host host(65536);
  scan(host, 0, 1, 1000);
  host.resize(512);
  scan(host, 1000, 1, 1000);
  CHECK(host.unused <= 512 / 16);
  CHECK(host.misses <= 4);
}

TEST_CASE("prefetcher: a stream survives random misses in between") {
  std::mt19937_64 random(1);
  Host host(65536);
  for (uint64_t page = 0; page < 5000; ++page) {
    host.touch(page);
    for (int stray = 0; stray < 10; ++stray) {
      host.touch(random());
    }
  }
  CHECK(host.misses <= 5000 * 10 + 10);
}

TEST_CASE("prefetcher: an irregular order is learned in one pass") {
  std::mt19937_64 random(2);
  std::vector<uint64_t> order(20000);
  std::ranges::generate(order, std::ref(random));
  Host host(4096);
  for (int pass = 0; pass < 3; ++pass) {
    for (const uint64_t page : order) {
      host.touch(page);
    }
  }
  CHECK(host.misses <= order.size() + 20);
  CHECK(host.unused >= 32);
  CHECK(host.reads <= 3 * order.size() * 102 / 100);
}

TEST_CASE("prefetcher: uniformly random access costs almost no extra reads") {
  for (const uint64_t pages : {2000, 5000, 100000}) {
    CAPTURE(pages);
    std::mt19937_64 random(3);
    Host host(1000);
    constexpr uint64_t kTouches = 100000;
    for (uint64_t touch = 0; touch < kTouches; ++touch) {
      host.touch(random() % pages);
    }
    const uint64_t misses_without = kTouches - kTouches * 1000 / pages;
    CHECK(host.reads <= misses_without * 103 / 100);
  }
}

TEST_CASE("prefetcher: it learns where short runs end, and recovers when they grow") {
  std::mt19937_64 random(4);
  Host host(8192);
  for (int run = 0; run < 5000; ++run) {
    scan(host, random(), 1, 4);
  }
  CHECK(host.reads <= 20000 * 125 / 100);
  CHECK(host.misses <= 20000 / 2);

  host.misses = 0;
  for (int run = 0; run < 200; ++run) {
    scan(host, random(), 1, 500);
  }
  CHECK(host.misses <= 200 * 4);
}

TEST_CASE("window rules: a page that keeps coming back earns 1, 3 and 7 laps") {
  const WindowRules rules(1000);
  Laps laps;
  for (const int expected : {1, 3, 7, 7}) {
    laps = rules.after_soft_fault(laps, 100);
    CHECK(int{laps.left} == expected);
  }
  laps = rules.after_soft_fault(laps, 100000);
  CHECK(int{laps.left} == 0);
  CHECK(int{rules.after_soft_fault(laps, 100).left} == 1);
}

// A program that takes one soft fault for every 5% parked, for each hard fault.
double settled_share(uint64_t hard_ns) {
  WindowRules rules(10000);
  for (int round = 0; round < 50000; ++round) {
    rules.note_hard_fault(hard_ns);
    for (uint64_t soft = (10000 - rules.mapped_limit()) / 500; soft > 0; --soft) {
      rules.note_soft_fault(10000);
    }
  }
  return rules.mapped_share();
}

TEST_CASE("window rules: the slower the store, the more is parked") {
  CHECK(settled_share(20000) > 0.93);
  CHECK(settled_share(250000) == doctest::Approx(0.8).epsilon(0.02));
  CHECK(settled_share(5000000) == doctest::Approx(0.7));
  CHECK(WindowRules(1).mapped_limit() == 1);
}

TEST_CASE("window rules: next to nothing is parked when a soft fault saves no time") {
  WindowRules rules(10000);
  for (int round = 0; round < 10000; ++round) {
    rules.note_hard_fault(10000);
    rules.note_soft_fault(10000);
  }
  CHECK(rules.mapped_share() > 0.99);
}

}  // namespace
}  // namespace mpager
