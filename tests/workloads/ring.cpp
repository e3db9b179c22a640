// Walks a ring of 64 blocks of 1 MiB, reading each whole. One step in 50 jumps anywhere.
#include <random>

#include "tests/workloads/workload.hpp"

int main() {
  using namespace workload;
  constexpr size_t kBlocks = 64;
  constexpr int kSteps = 1000;
  const Pages ring = Pages::filled(1, kBlocks * kPagesInMiB);
  std::mt19937 random(1);
  size_t block = 0;
  for (int step = 0; step < kSteps; ++step) {
    ring.slice(block * kPagesInMiB, kPagesInMiB).expect(1);
    block = (random() % 50 == 0 ? random() : block + 1) % kBlocks;
  }
  say("verified");
}
