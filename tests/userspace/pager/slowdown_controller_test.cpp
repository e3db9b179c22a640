// The controller, on a simulated job whose pages leave oldest first.
#include "userspace/pager/budget/slowdown_controller.hpp"

#include <deque>
#include <random>

#include "common/base/size.hpp"
#include "tests/support/testing.hpp"

namespace mpager::testing {
namespace {

constexpr uint32_t kPagesPerMiB = kMiB / kPageBytes;
constexpr double kTarget = 0.05;

// Touches fall at random on so many MiB, so many to a second of work.
struct Phase {
  uint32_t first = 0;
  uint32_t length = 0;
  double touches_a_second = 100'000;
};

class SimulatedJob {
 public:
  explicit SimulatedJob(uint32_t mebibytes, double fault_seconds = 30e-6, double target = kTarget)
      : fault_seconds_(fault_seconds), controller_(target, {}) {
    grow(mebibytes);
  }

  void grow(double mebibytes) {
    for (uint32_t page = 0; page < mebibytes * kPagesPerMiB; ++page) {
      in_ram_.push_back(is_out_.size());
      is_out_.push_back(false);
    }
  }

  // Returns the share of the time for which it stalled.
  double run(double seconds, Phase phase) {
    const SlowdownController::Reading before = now_;
    for (int64_t tick = 0; tick < std::lround(seconds / kTick); ++tick) {
      work(phase);
      now_.pages_to_spare = in_ram_.size();
      for (uint64_t pages = controller_.pages_to_take(now_); pages > 0; --pages) {
        is_out_[in_ram_.front()] = true;
        in_ram_.pop_front();
        ++now_.pages_taken;
      }
    }
    return static_cast<double>(now_.stall_ns - before.stall_ns) /
           static_cast<double>(now_.now_ns - before.now_ns);
  }

  double mebibytes() const { return static_cast<double>(in_ram_.size()) / kPagesPerMiB; }
  double share_lost() const {
    return static_cast<double>(now_.stall_ns) / static_cast<double>(now_.now_ns);
  }

 private:
  static constexpr double kTick = 0.1;

  void work(Phase phase) {
    double busy = 0;
    double stalled = 0;
    while (phase.length > 0 && busy + stalled < kTick) {
      busy += 1 / phase.touches_a_second;
      const uint32_t page = phase.first * kPagesPerMiB + random_() % (phase.length * kPagesPerMiB);
      if (is_out_[page]) {
        is_out_[page] = false;
        in_ram_.push_back(page);
        stalled += fault_seconds_;
        ++now_.hard_faults;
        ++now_.pages_returned;
      }
    }
    now_.now_ns += std::lround(kTick * 1e9);
    now_.cpu_ns += std::lround(busy * 1e9);
    now_.stall_ns += std::lround(stalled * 1e9);
  }

  double fault_seconds_;
  SlowdownController controller_;
  SlowdownController::Reading now_;
  std::minstd_rand random_{1};
  std::deque<uint32_t> in_ram_;
  std::vector<uint8_t> is_out_;
};

TEST_CASE("slowdown: cold memory is given back within 40 s, wherever the hot part lies") {
  for (const uint32_t first : {0, 200, 480}) {
    CAPTURE(first);
    SimulatedJob job(512);
    CHECK(job.run(40, {first, 32}) <= kTarget);
    CHECK(job.mebibytes() <= 64);
    CHECK(job.mebibytes() >= 30);
  }
}

TEST_CASE("slowdown: a job with nothing to spare stays within each target, on any device") {
  for (const double fault_seconds : {15e-6, 150e-6, 8e-3}) {
    for (const double target : {0.01, 0.05, 0.2}) {
      CAPTURE(fault_seconds);
      CAPTURE(target);
      SimulatedJob job(128, fault_seconds, target);
      job.run(20, {0, 128});
      const double settled = job.run(10, {0, 128});
      CHECK(settled <= target);
      CHECK(settled >= target / 4);
      CHECK(job.share_lost() <= 1.5 * target);
    }
  }
}

TEST_CASE("slowdown: a short job is not hurt, though it ends by touching everything") {
  for (const double seconds : {1, 3, 6, 10}) {
    CAPTURE(seconds);
    SimulatedJob job(256, 50e-6);
    job.run(seconds, {255, 1});
    job.run(1, {0, 256, 1e6});
    CHECK(job.share_lost() <= kTarget);
  }
}

TEST_CASE("slowdown: it is back within the target 2 s after the working set moves or triples") {
  for (const Phase next : {Phase{300, 32}, Phase{100, 96}}) {
    CAPTURE(next.length);
    SimulatedJob job(512);
    job.run(45, {100, 32});
    CHECK(job.run(2, next) > 2 * kTarget);
    for (int second = 0; second < 30; ++second) {
      CHECK(job.run(1, next) <= kTarget);
    }
    job.run(30, next);
    CHECK(job.mebibytes() < next.length + 16);
  }
}

TEST_CASE("slowdown: bursts that touch everything are made up for") {
  SimulatedJob job(256, 60e-6);
  for (int burst = 0; burst < 6; ++burst) {
    job.run(30, {0, 16, 20'000});
    job.run(5, {0, 256});
  }
  CHECK(job.share_lost() > kTarget / 5);
  CHECK(job.share_lost() <= 1.2 * kTarget);
}

TEST_CASE("slowdown: an idle job gives pages back no faster than its target pays for") {
  SimulatedJob job(512, 80e-6);
  job.run(60, {});
  CHECK(job.mebibytes() < 512 - 60);
  job.run(4, {0, 512, 1e6});
  CHECK(job.mebibytes() > 511);
  CHECK(job.share_lost() <= kTarget);
}

TEST_CASE("slowdown: lulls in the load do not raise the stall during the rushes") {
  SimulatedJob job(256);
  job.run(20, {0, 256});
  double stalled = 0;
  for (int rush = 0; rush < 10; ++rush) {
    job.run(1.5, {});
    stalled += job.run(1.5, {0, 256}) / 10;
  }
  CHECK(stalled <= 0.8 * kTarget);
}

TEST_CASE("slowdown: a job that keeps growing cold memory is kept small") {
  SimulatedJob job(16);
  for (int second = 0; second < 60; ++second) {
    job.grow(20);
    job.run(1, {0, 16});
  }
  CHECK(job.mebibytes() < 300);
  CHECK(job.share_lost() <= kTarget);
}

}  // namespace
}  // namespace mpager::testing
