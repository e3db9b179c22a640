// Regions hold their contents within the budget, whatever the threads and the hints do.
#include <algorithm>
#include <array>
#include <atomic>
#include <deque>
#include <latch>
#include <numeric>

#include "tests/workloads/regions/regions.hpp"

namespace workload {
namespace {

// One thread's share of a region, in stripes between those of the others, and what it must hold.
class Model {
 public:
  static constexpr unsigned kThreads = 8;
  static constexpr size_t kStripe = 8;
  static constexpr size_t kPages = 3 * kPagesInMiB;

  Model(const Region& region, bool has_file, unsigned thread)
      : region_(region), has_file_(has_file), thread_(thread), random_(thread) {}

  void step() {
    const size_t first = own_page(random_() % (kPages / kThreads));
    const size_t count = 1 + random_() % (kStripe - first % kStripe);
    const uint64_t choice = random_() % 100;
    if (choice < 35) {
      check(first, count);
    } else if (choice < 55) {
      write(first, count);
    } else if (choice < 80) {
      check(first, count);
      write(first, count);
    } else if (choice < 86) {
      pin_ = {};
      pin_ = region_.pin(first * kPageBytes, count * kPageBytes);
      pinned_stripe_ = first / kStripe;
    } else if (choice < 92) {
      region_.prefetch(first * kPageBytes, std::min<size_t>(24, kPages - first) * kPageBytes);
    } else if (choice < 99) {
      discard(first, count);
    } else if (random_() % 4 == 0) {
      sync();
    }
  }

  void check_all() const {
    for (size_t index = 0; index < kPages / kThreads; ++index) {
      check(own_page(index), 1);
    }
  }

  void sync() const {
    region_.sync();
    if (has_file_) {
      const std::string contents = contents_of();
      for (size_t index = 0; index < kPages / kThreads; ++index) {
        require(holds(contents.data(), own_page(index)), "a synced page is in the file");
      }
    }
  }

 private:
  size_t own_page(size_t index) const {
    return (index / kStripe * kThreads + thread_) * kStripe + index % kStripe;
  }

  // Pages shrink to many sizes, and for the tiered store some not at all.
  std::array<uint64_t, kPageWords> expected(size_t page) const {
    std::array<uint64_t, kPageWords> words{};
    const uint64_t seed = seeds_[page];
    const size_t noisy = seed % (chosen.store == MPAGER_STORE_COMPRESSED ? 16 : kPageWords);
    for (size_t word = 0; word < kPageWords; ++word) {
      words[word] = word < noisy ? seed * (2 * word + 1) * 0x9e3779b97f4a7c15 : seed;
    }
    return words;
  }
  bool holds(const char* base, size_t page) const {
    return std::memcmp(base + page * kPageBytes, expected(page).data(), kPageBytes) == 0;
  }
  void check(size_t first, size_t count) const {
    for (size_t page = first; page < first + count; ++page) {
      require(holds(region_.data<char>(), page), "a page holds what was last written");
    }
  }
  void write(size_t first, size_t count) {
    for (size_t page = first; page < first + count; ++page) {
      seeds_[page] = random_() % 16 == 0 ? 0 : random_();
      std::memcpy(region_.data() + page * kPageBytes, expected(page).data(), kPageBytes);
    }
  }
  void discard(size_t first, size_t count) {
    if (pinned_stripe_ == first / kStripe) {
      pin_.release();
    }
    region_.discard(first * kPageBytes, count * kPageBytes);
    if (!has_file_) {
      std::fill_n(&seeds_[first], count, 0);
    }
  }

  const Region& region_;
  bool has_file_;
  unsigned thread_;
  std::mt19937_64 random_;
  std::array<uint64_t, kPages> seeds_{};
  Pin pin_;
  size_t pinned_stripe_ = 0;
};

// MPAGER_TEST_STEPS makes a soak test of it.
void check_model() {
  const char* const typed_steps = std::getenv("MPAGER_TEST_STEPS");
  const int steps = typed_steps != nullptr ? std::stoi(typed_steps) : 200;
  const Pager pager = open_pager();
  const Region anonymous = pager.map(Model::kPages * kPageBytes);
  const Region file = new_file(pager, Model::kPages * kPageBytes);
  in_threads(Model::kThreads, [&](unsigned thread) {
    std::array models{Model(anonymous, false, thread), Model(file, true, thread)};
    for (int step = 1; step <= steps; ++step) {
      models[0].step();
      models[1].step();
      if (thread == 0 && step % 60 == 0) {
        pager.set_policy(std::array{"auto", "lru", "fifo", "markov", "s3-fifo"}[step / 60 % 5]);
      } else if (thread == 1 && step % 50 == 0) {
        // The compressed store refuses to shrink below its contents.
        const int result = mpager_set_budget(pager.get(), step % 150 == 50 ? 2 * kMiB : kMiB);
        require(result == 0 || chosen.store == MPAGER_STORE_COMPRESSED, mpager_error());
      }
    }
    for (const Model& model : models) {
      model.check_all();
      model.sync();
    }
  });
  const mpager_stats stats = pager.stats();
  require(stats.hard_faults > 500 && stats.policy_swaps > 0, "it was really paged");
  require(stats.pinned_bytes == 0 && stats.store_errors == 0, "nothing is left over");
  require(stats.peak_resident_bytes <= 2 * kMiB * 11 / 10, "the budget holds");
}

void check_model_direct() {
  chosen.flags = 0;
  check_model();
}

// A page that is taken away while another thread writes to it would lose a count.
void count_on_shared_pages() {
  constexpr size_t kPages = 2 * kPagesInMiB;
  constexpr unsigned kThreads = 6;
  constexpr uint64_t kVisits = 1000;
  const Pager pager = open_pager();
  for (const Region& region :
       std::array{pager.map(kPages * kPageBytes), new_file(pager, kPages * kPageBytes)}) {
    auto* const words = region.data<uint64_t>();
    in_threads(kThreads, [&](unsigned thread) {
      std::mt19937_64 random(thread / 2);
      for (uint64_t visit = 0; visit < kVisits; ++visit) {
        const std::atomic_ref counter(words[random() % kPages * kPageWords]);
        for (int beat = 0; beat < 100; ++beat) {
          for (uint64_t seen = counter; !counter.compare_exchange_weak(seen, seen + 1);) {
          }
        }
      }
    });
    require(std::reduce(words, words + kPages * kPageWords) == kThreads * kVisits * 100,
            "no count is lost");
  }
}

void sort_and_copy_at_the_least_budget() {
  const Pager pager = open_pager();
  const Region region = pager.map(4 * kMiB);
  std::vector<uint64_t> native(region.size() / sizeof(uint64_t));
  std::ranges::generate(native, std::mt19937_64(1));
  const auto work = [&](uint64_t* words) {
    std::sort(words, words + native.size());
    std::memmove(reinterpret_cast<char*>(words) + 4093, words, region.size() - 4093);
  };
  std::ranges::copy(native, region.data<uint64_t>());
  work(region.data<uint64_t>());
  work(native.data());
  require(std::ranges::equal(native.begin(), native.end(), region.data<uint64_t>(),
                             region.data<uint64_t>() + native.size()),
          "the result is the native one");
}

void map_many_regions() {
  const Pager pager = open_pager();
  std::vector<Region> regions;
  regions.push_back(pager.map(1));
  const size_t descriptors = entries_in("/proc/self/fd");
  const size_t threads = entries_in("/proc/self/task");
  for (Tag tag = 1; tag <= 5000; ++tag) {
    pages_of(regions.emplace_back(pager.map(kPageBytes))).fill(tag);
  }
  require(entries_in("/proc/self/fd") == descriptors, "a region takes no descriptor");
  // Refits and io_uring have threads that come and go.
  require(entries_in("/proc/self/task") < threads + 100, "a region takes no thread");
  for (Tag tag = 5000; tag >= 1; --tag) {
    pages_of(regions.back()).expect(tag);
    regions.pop_back();
  }
  require(pager.stats().managed_bytes == 0, "unmapped pages are forgotten");
}

// The addresses are reused at once, so a late write or read would show in the next region.
void unmap_during_eviction() {
  const Pager pager = open_pager();
  in_threads(4, [&](unsigned thread) {
    for (Tag tag = 1; tag <= 8; ++tag) {
      const bool has_file = thread % 2 == 0;
      const Region region =
          has_file ? new_file(pager, kMiB, std::to_string(thread)) : pager.map(kMiB);
      pages_of(region).expect(has_file ? tag - 1 : kZeros);
      pages_of(region).fill(tag);
      region.prefetch(0, kMiB / 4);
    }
  });
  require(pager.stats().managed_bytes == 0, "unmapped pages are forgotten");
}

void discard_while_another_faults() {
  const Pager pager = open_pager();
  const Region region = pager.map(4 * kMiB);
  const Pages pages = pages_of(region);
  {
    const std::jthread discarder([&](const std::stop_token& stop) {
      while (!stop.stop_requested()) {
        region.discard(0, 2 * kMiB);
        std::this_thread::sleep_for(std::chrono::microseconds(200));
      }
    });
    for (Tag tag = 1; tag <= 3; ++tag) {
      pages.fill(tag);
      pages.slice(512, 512).expect(tag);
    }
  }
  region.discard(0, 2 * kMiB);
  pages.slice(0, 512).expect(kZeros);
  region.discard(600 * kPageBytes + 1, 3 * kPageBytes);
  pages.slice(512, 89).expect(3);
  pages.slice(601, 2).expect(kZeros);
  pages.slice(603, 421).expect(3);
}

void keep_the_budget() {
  const size_t before = resident_bytes();
  const Pager pager = open_pager(16 * kMiB);
  const size_t opened = resident_bytes();
  const Region vast = pager.map(size_t{1} << 40);
  require(resident_bytes() < opened + kMiB, "an untouched TiB costs under 1 MiB");
  const Pages pages = pages_of(vast).slice(1 << 27, 64 * kPagesInMiB);
  size_t peak = 0;
  for (size_t first = 0; first < 2 * pages.count(); first += kPagesInMiB) {
    const Pages part = pages.slice(first % pages.count(), kPagesInMiB);
    first < pages.count() ? part.fill(1) : part.expect(1);
    peak = std::max(peak, resident_bytes());
  }
  require(peak > before + 12 * kMiB && peak < before + 30 * kMiB, "the kernel's count is bounded");
  pager.set_budget(2 * kMiB);
  require(pager.stats().resident_bytes <= 2 * kMiB, "the new budget is kept");
  require(resident_bytes() < peak - 8 * kMiB, "the RAM went back to the kernel");
  pages.slice(60 * kPagesInMiB, 4 * kPagesInMiB).expect(1);
}

void follow_hints() {
  chosen.flags |= MPAGER_NO_PREFETCH;
  const Pager pager = open_pager(2 * kMiB);
  const Region region = pager.map(8 * kMiB);
  const Pages pages = pages_of(region);
  pages.fill(1);
  Pin outer = region.pin(0, kMiB);
  region.pin(1, kMiB - 1).release();
  require(pager.stats().pinned_bytes == kMiB, "pins are counted");
  expect_error(ENOMEM, "half of the budget", [&] { return region.pin(kMiB, 1); });
  expect_error(EBUSY, "pinned", [&] { region.discard(0, 2 * kMiB); });
  expect_error(EINVAL, "pinned", [&] { pager.set_budget(kMiB); });
  require(mpager_unpin(region.get(), 0, kMiB + 1) == -EINVAL, "only pinned pages are unpinned");
  pages.expect(1);
  const mpager_stats before = pager.stats();
  pages.slice(0, kPagesInMiB).expect(1);
  require(pager.stats().hard_faults == before.hard_faults &&
              pager.stats().soft_faults == before.soft_faults && before.prefetched == 0,
          "pinned pages stay mapped");
  outer.release();

  pager.set_budget(16 * kMiB);
  region.prefetch(0, region.size());
  const uint64_t read = pager.stats().pages_read;
  pages.expect(1);
  require(pager.stats().prefetched > 1000 && pager.stats().pages_read == read,
          "the hint had read everything");
}

size_t most_mappings() {
  size_t most = 0;
  std::ifstream("/proc/sys/vm/max_map_count") >> most;
  return most;
}

// Where the limit is far higher than the usual 65,530, reaching it would take too long.
bool has_usual_limit() { return most_mappings() < 70'000; }

void use_up_mappings(size_t left) {
  const size_t pages = has_usual_limit() ? most_mappings() - left : 1;
  const Pages ballast = Pages::map(pages, PROT_NONE, kAnonymous | MAP_NORESERVE);
  for (size_t page = 0; page < pages; page += 2) {
    ballast.page(page).protect(PROT_READ);
  }
}

void scatter(size_t islands, unsigned threads = 1) {
  const Pager pager = open_pager(2 * islands * kPageBytes);
  const Region region = pager.map(2 * islands * kPageBytes);
  auto* const words = region.data<volatile uint64_t>();
  std::latch all_have_stacks(threads);
  in_threads(threads, [&](unsigned thread) {
    all_have_stacks.arrive_and_wait();
    for (size_t island = thread; island < islands; island += threads) {
      words[2 * island * kPageWords] = island + 1;
    }
  });
  for (size_t island = 0; island < islands; island += 3) {
    require(words[2 * island * kPageWords] == island + 1, "a scattered page is intact");
  }
}

void scatter_widely() { scatter(36'000); }

void scatter_with_few_mappings_left() {
  use_up_mappings(3000);
  for (const unsigned threads : {1, 1, 48}) {
    scatter(4000, threads);
  }
}

// Fewer than the newest pages need, which are otherwise never parked.
void scatter_with_very_few_mappings_left() {
  use_up_mappings(600);
  scatter(9000);
}

void pin_scattered_pages() {
  constexpr size_t kWanted = 10'000;
  const Pager pager = open_pager(128 * kMiB);
  Region region = pager.map(128 * kMiB);
  const auto pin = [&](size_t page) { return mpager_pin(region.get(), page * kPageBytes, 1); };
  size_t pinned = 0;
  while (pinned < kWanted && pin(2 * pinned) == 0) {
    ++pinned;
  }
  require(pinned > 1000 && pager.stats().pinned_bytes == pinned * kPageBytes, "many are pinned");
  if (has_usual_limit()) {
    expect_error(ENOMEM, "max_map_count", [&] { return region.pin(2 * pinned * kPageBytes, 1); });
    require(pin(1) == 0 && pin(2 * pinned) == 0, "joining two stretches makes room for another");
    require(mpager_unpin(region.get(), 0, 3 * kPageBytes) == 0 && pin(2 * pinned + 2) == 0 &&
                pin(2 * pinned + 4) == -ENOMEM,
            "and so does unpinning one");
  }
  region = pager.map(kMiB);
  require(pin(0) == 0 && pin(2) == 0, "unmapping takes the pins along");
}

void allocate_from_a_resource() {
  const Pager pager = open_pager(2 * kMiB);
  mpager::MemoryResource memory(pager);
  in_threads(4, [&](unsigned thread) {
    struct Block {
      char* start;
      size_t bytes, alignment;
      char mark;
    };
    std::mt19937_64 random(thread);
    std::deque<Block> blocks;
    for (int step = 0; step < 1000 || !blocks.empty(); ++step) {
      if (step < 1000) {
        Block block{nullptr, random() % (size_t{1} << random() % 18), size_t{1} << random() % 17,
                    static_cast<char>(1 + random() % 100)};
        block.start = static_cast<char*>(memory.allocate(block.bytes, block.alignment));
        require(reinterpret_cast<uintptr_t>(block.start) % block.alignment == 0, "it is aligned");
        std::memset(block.start, block.mark, block.bytes);
        random() % 2 == 0 ? blocks.push_back(block) : blocks.push_front(block);
      }
      if (blocks.size() > 150 || step >= 1000) {
        const auto [start, bytes, alignment, mark] = blocks.front();
        require(std::count(start, start + bytes, mark) == static_cast<ptrdiff_t>(bytes),
                "blocks do not overlap");
        memory.deallocate(start, bytes, alignment);
        blocks.pop_front();
      }
    }
  });
  require(pager.stats().evictions > 0, "it was really paged");
}

void reuse_freed_blocks() {
  const Pager pager = open_pager();
  mpager::MemoryResource memory(pager);
  std::array<void*, 3> blocks;
  for (void*& block : blocks) {
    Pages(block = memory.allocate(kMiB), kPagesInMiB).fill(1);
  }
  require((memory.pin(blocks[1], 1).release(), pager.stats().managed_bytes) >= 3 * kMiB, "in use");
  for (const int index : {0, 2, 1}) {
    memory.deallocate(blocks[index], kMiB);
  }
  require(pager.stats().managed_bytes < kMiB, "large blocks are given back");
  require(memory.allocate(4 * kMiB) == blocks[0], "neighbouring gaps are joined");
  void* const small = memory.allocate(40);
  memory.deallocate(small, 40);
  require(memory.allocate(40) == small, "a small block is reused");
  Pages(static_cast<char*>(memory.allocate(4096 * kMiB)) + 4095 * kMiB, kPagesInMiB).fill(2);
  bool is_refused = false;
  try {
    (void)memory.allocate(size_t{1} << 47);
  } catch (const std::bad_alloc&) {
    is_refused = true;
  }
  require(is_refused, "too large a block is refused");

  Pin orphan;
  {
    const Region survivor = open_pager().map(2 * kMiB);
    orphan = survivor.pin(0, 1);
    pages_of(survivor).fill(3);
    pages_of(survivor).expect(3);
  }
}

}  // namespace
}  // namespace workload

int main(int argc, char** argv) {
  using namespace workload;
  return run_region_case(argc, argv,
                         {{"model", check_model},
                          {"model-direct", check_model_direct},
                          {"counters", count_on_shared_pages},
                          {"sort", sort_and_copy_at_the_least_budget},
                          {"many-regions", map_many_regions},
                          {"unmap", unmap_during_eviction},
                          {"discard", discard_while_another_faults},
                          {"budget", keep_the_budget},
                          {"hints", follow_hints},
                          {"scatter", scatter_widely},
                          {"few-mappings", scatter_with_few_mappings_left},
                          {"very-few-mappings", scatter_with_very_few_mappings_left},
                          {"scattered-pins", pin_scattered_pages},
                          {"resource", allocate_from_a_resource},
                          {"resource-reuse", reuse_freed_blocks}});
}
