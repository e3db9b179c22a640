// One thread changes its mappings while their pages are evicted.
#include <sys/resource.h>
#include <sys/shm.h>
#include <sys/syscall.h>

#include <csignal>
#include <filesystem>
#include <vector>

#include "tests/workloads/raw_call.hpp"
#include "tests/workloads/workload.hpp"
#include "userspace/os/uffd/kernel_abi.hpp"

namespace workload {
namespace {

void expect_quarters(const Pages& pages, std::initializer_list<Tag> tags,
                     int line = __builtin_LINE()) {
  size_t index = 0;
  for (const Tag tag : tags) {
    pages.quarter(index++).expect(tag, line);
  }
}

// A page that was read back clean must be written out again once it changes, even to zeros.
void rewrite() {
  const Pages pages = Pages::map();
  pages.expect(kZeros);
  for (const Tag tag : {Tag{1}, Tag{2}, kZeros, Tag{3}}) {
    pages.fill(tag);
    pages.expect(tag);
    pages.expect(tag);
  }
  for (size_t page = kRegionPages; page-- > 0;) {
    ++pages.page(page).data()[page % kPageBytes];
  }
  for (size_t page = 0; page < kRegionPages; ++page) {
    --pages.page(page).data()[page % kPageBytes];
  }
  pages.expect(3);
}

// One instruction may need two pages of the source and two of the target at once.
void straddle() {
  const Pages source = Pages::filled(1, kQuarter);
  const Pages between = Pages::map(kQuarter + 1);
  const Pages target = Pages::map(kQuarter);
  std::memcpy(between.data() + kPageBytes - 3, source.data(), source.bytes());
  std::memcpy(target.data(), between.data() + kPageBytes - 3, source.bytes());
  target.expect(1);
}

void unmap_middle() {
  const Pages pages = Pages::filled(1);
  pages.quarter(1).unmap();
  pages.quarter(1).map_again(MAP_FIXED_NOREPLACE);
  expect_quarters(pages, {1, kZeros, 1, 1});
  pages.unmap();
  pages.map_again(MAP_FIXED_NOREPLACE);
  pages.expect(kZeros);
}

void map_over_middle() {
  const Pages pages = Pages::filled(1);
  pages.quarter(1).map_again(MAP_FIXED);
  expect_quarters(pages, {1, kZeros, 1, 1});
  pages.quarter(1).fill(2);
  crowd_out();
  expect_quarters(pages, {1, 2, 1, 1});
}

// The kernel reports no unmapping for this.
void attach_over_evicted() {
  const Pages pages = Pages::filled(1);
  const Pages part = pages.quarter(1);
  const int segment = ::shmget(IPC_PRIVATE, part.bytes(), 0600);
  const bool is_attached = ::shmat(segment, part.data(), SHM_REMAP) == part.data();
  require(::shmctl(segment, IPC_RMID, nullptr) == 0 && is_attached, "shmat");
  expect_quarters(pages, {1, kZeros, 1, 1});
  require(::shmdt(part.data()) == 0, "shmdt");
  require(::shmat(segment, pages.data(), SHM_REMAP) == MAP_FAILED, "the segment is gone");
  part.map_again(MAP_FIXED_NOREPLACE);
  expect_quarters(pages, {1, kZeros, 1, 1});
}

size_t entries_of(const char* folder) {
  return std::distance(std::filesystem::directory_iterator(folder), {});
}

void many_regions() {
  constexpr size_t kRegions = 5000;
  constexpr size_t kAlive = 1000;
  const size_t threads = entries_of("/proc/self/task");
  const size_t descriptors = entries_of("/proc/self/fd");
  std::vector<Pages> regions;
  for (size_t step = 0; step < kRegions + kAlive; ++step) {
    if (step < kRegions) {
      regions.push_back(Pages::map(1 + step % 7));
      regions.back().expect(kZeros);
      regions.back().fill(step + 1);
    }
    if (step == kRegions) {
      require(entries_of("/proc/self/task") == threads, "no thread for a region");
      require(entries_of("/proc/self/fd") == descriptors, "no descriptor for a region");
    }
    if (step >= kAlive) {
      regions[step - kAlive].expect(step - kAlive + 1);
      regions[step - kAlive].unmap();
    }
  }
}

void remap_grow_and_shrink() {
  const Pages whole = Pages::filled(1);
  const Pages half = whole.slice(0, kRegionPages / 2);
  require(::mremap(whole.data(), whole.bytes(), half.bytes(), 0) == whole.data(), "shrink");
  require(::mremap(whole.data(), half.bytes(), whole.bytes(), 0) == whole.data(), "grow in place");
  expect_quarters(whole, {1, 1, kZeros, kZeros});

  // The other half is in the way, so this one has to move.
  const Pages moved =
      whole.moved_to(::mremap(half.data(), half.bytes(), whole.bytes(), MREMAP_MAYMOVE));
  require(moved.data() != whole.data(), "the region moves");
  moved.quarter(3).fill(2);
  crowd_out();
  expect_quarters(moved, {1, 1, kZeros, 2});
}

void remap_over_evicted() {
  const Pages target = Pages::filled(1);
  const Pages source = Pages::map();
  source.slice(0, 2 * kQuarter).fill(2);
  crowd_out();
  const Pages middle = source.slice(kQuarter, 2 * kQuarter);
  require(::mremap(middle.data(), middle.bytes(), middle.bytes(), MREMAP_MAYMOVE | MREMAP_FIXED,
                   target.quarter(1).data()) == target.quarter(1).data(),
          "mremap");
  expect_quarters(target, {1, 2, kZeros, 1});
  middle.map_again(MAP_FIXED_NOREPLACE);
  expect_quarters(source, {2, kZeros, kZeros, kZeros});
}

void remap_keeping_source() {
  const Pages source = Pages::filled(1);
  const Pages target = source.moved_to(::mremap(source.data(), source.bytes(), source.bytes(),
                                                MREMAP_MAYMOVE | MREMAP_DONTUNMAP, nullptr));
  source.expect(kZeros);
  source.fill(2);
  target.expect(1);
  source.expect(2);
}

// Older kernels report such a move with the length that it had before.
template <typename Remap>
void shrink_beside_neighbour(Remap remap) {
  const Pages source = Pages::filled(1);
  const Pages target = Pages::filled(2);
  require(remap(source.data(), source.bytes(), source.bytes() / 4, MREMAP_MAYMOVE | MREMAP_FIXED,
                target.data()) == reinterpret_cast<long>(target.data()),
          "mremap");
  expect_quarters(target, {1, 2, 2, 2});
}

void remap_shrinking_onto_target() {
  const auto raw = [](auto... words) { return raw_call(SYS_mremap, words...); };
  shrink_beside_neighbour([](auto... words) { return reinterpret_cast<long>(::mremap(words...)); });
  shrink_beside_neighbour(raw);
}

// Its events are those of a move that shrinks on an older kernel.
void unmap_end_of_kept_source() {
  const Pages source = Pages::filled(1);
  const Pages target = source.moved_to(::mremap(source.data(), source.bytes(), source.bytes(),
                                                MREMAP_MAYMOVE | MREMAP_DONTUNMAP, nullptr));
  source.quarter(3).unmap();
  target.expect(1);
}

// These calls bypass the C library, and so whatever hooks it.
void raw_calls() {
  const Pages source = Pages::filled(1);
  const Pages target = source.moved_to(reinterpret_cast<void*>(
      raw_call(SYS_mmap, nullptr, source.bytes(), kReadWrite, kAnonymous, -1, 0)));
  target.fill(2);
  require(raw_call(SYS_mremap, source.data(), source.bytes(), source.bytes(),
                   MREMAP_MAYMOVE | MREMAP_FIXED, target.data()) > 0,
          "mremap");
  require(raw_call(SYS_madvise, target.data(), target.bytes() / 4, MADV_DONTNEED) == 0, "madvise");
  require(raw_call(SYS_munmap, target.quarter(2).data(), target.bytes() / 4) == 0, "munmap");
  target.quarter(2).map_again(MAP_FIXED_NOREPLACE);
  expect_quarters(target, {kZeros, 1, kZeros, 1});
}

// As allocators do that define an mmap of their own.
void map_through_syscall() {
  const Pages pages(reinterpret_cast<void*>(::syscall(SYS_mmap, nullptr, kRegionPages * kPageBytes,
                                                      kReadWrite, kAnonymous, -1, 0)),
                    kRegionPages);
  pages.fill(1);
  require(::syscall(SYS_madvise, pages.data(), pages.bytes() / 4, MADV_DONTNEED) == 0, "madvise");
  require(::syscall(SYS_munmap, pages.data() + 1, 1) == -1 && errno == EINVAL,
          "a bad munmap fails");
  expect_quarters(pages, {kZeros, 1, 1, 1});
}

void discard() {
  const Pages pages = Pages::filled(1);
  for (size_t page = 0; page < kRegionPages; page += 3) {
    pages.page(page).advise(MADV_DONTNEED);
  }
  for (size_t page = 0; page < kRegionPages; ++page) {
    pages.page(page).expect(page % 3 == 0 ? kZeros : 1);
  }
  pages.advise(MADV_DONTNEED);
  pages.expect(kZeros);
}

// A freed page may be kept or zeroed, but what is written afterwards must stay.
void free_lazily() {
  const Pages pages = Pages::filled(1);
  pages.advise(MADV_FREE);
  for (size_t page = 0; page < kRegionPages; ++page) {
    require(pages.page(page).holds(1) || pages.page(page).holds(kZeros), "old contents or zeros");
  }
  pages.fill(2);
  crowd_out();
  pages.expect(2);
}

// Pages that are mapped ahead of a sweep must not cover a guard. Guards came with Linux 6.13.
void guard() {
  const Pages pages = Pages::filled(1);
  const Pages fresh = Pages::map(kQuarter);
  const Pages guards[] = {pages.slice(100, 3), fresh.slice(100, 3)};
  for (const Pages& guard : guards) {
    if (::madvise(guard.data(), guard.bytes(), mpager::kernel::kAdviceGuardInstall) != 0) {
      pages.expect(1);
      return;
    }
  }
  pages.slice(0, 100).expect(1);
  fresh.slice(0, 100).fill(2);
  for (const Pages& guard : guards) {
    require(::getcwd(guard.data(), kPageBytes) == nullptr && errno == EFAULT, "a guard stands");
    guard.advise(mpager::kernel::kAdviceGuardRemove);
    guard.expect(kZeros);
  }
}

// The sweeps come from both sides, after the guards have moved, and in a child too.
void keep_guards(size_t count) {
  constexpr size_t kSpacing = 11;
  const Pages first = Pages::map(count * kSpacing + kSpacing);
  const auto guard_of = [](const Pages& pages, size_t index) {
    return pages.page(index * kSpacing + kSpacing - 1).data();
  };
  for (size_t index = 0; index < count; ++index) {
    if (::madvise(guard_of(first, index), kPageBytes, mpager::kernel::kAdviceGuardInstall) != 0) {
      return;
    }
  }
  const Pages pages =
      first.moved_to(::mremap(first.data(), first.bytes(), first.bytes(),
                              MREMAP_MAYMOVE | MREMAP_FIXED, Pages::map(first.count()).data()));
  const auto sweep = [&] {
    pages.slice(0, kSpacing - 1).fill(1);
    for (size_t page = pages.count(); page-- > count * kSpacing;) {
      pages.page(page).fill(1);
    }
    for (const size_t index : {size_t{0}, count - 1}) {
      require(::getcwd(guard_of(pages, index), kPageBytes) == nullptr && errno == EFAULT,
              "a guard stands");
    }
  };
  await_success(start_child(sweep));
  sweep();
}

void inherited_guards() {
  keep_guards(2);
  keep_guards(20'000);  // more than the pager tells apart
  crowd_out();
}

void harmless_advice() {
  const Pages pages = Pages::map();
  ::madvise(pages.data(), pages.bytes(), MADV_HUGEPAGE);  // absent from some kernels
  pages.fill(1);
  for (const int advice : {MADV_WILLNEED, MADV_COLD, MADV_PAGEOUT, MADV_DONTDUMP,
                           MADV_POPULATE_READ, MADV_POPULATE_WRITE}) {
    pages.advise(advice);
    pages.expect(1);
  }
  const Pages populated = Pages::map(kRegionPages, kReadWrite, kAnonymous | MAP_POPULATE);
  populated.expect(kZeros);
  populated.fill(2);
  populated.expect(2);
}

void move_break() {
  const auto move = [](intptr_t bytes) {
    void* before = ::sbrk(bytes);
    require(reinterpret_cast<intptr_t>(before) != -1, "sbrk");
    return before;
  };
  move(static_cast<intptr_t>(-reinterpret_cast<uintptr_t>(move(0)) % kPageBytes));
  const Pages heap(move(0), kRegionPages);
  const auto quarter_bytes = static_cast<intptr_t>(heap.bytes() / 4);
  for (size_t quarter = 0; quarter < 4; ++quarter) {
    move(quarter_bytes);
    heap.quarter(quarter).fill(1);
  }
  move(-3 * quarter_bytes);
  move(3 * quarter_bytes);
  expect_quarters(heap, {1, kZeros, kZeros, kZeros});
  heap.fill(2);
  heap.expect(2);
}

void reallocate() {
  void* block = nullptr;
  for (size_t count = 1; count <= kRegionPages; count *= 2) {
    const Pages grown(std::realloc(block, count * kPageBytes), count);
    grown.slice(0, count / 2).expect(count / 2);
    grown.fill(count);
    block = grown.data();
  }
  Pages(block, kRegionPages).expect(kRegionPages);
  std::free(block);
  Pages(std::calloc(kRegionPages, kPageBytes), kRegionPages).expect(kZeros);
}

void protect() {
  const Pages pages = Pages::filled(1);
  pages.quarter(0).protect(PROT_READ);
  pages.quarter(1).protect(PROT_NONE);
  pages.quarter(3).protect(kReadWrite | PROT_EXEC);
  pages.quarter(0).expect(1);
  crowd_out();
  const auto crashes = [](auto access) {
    return status_of(start_child([&] {
             const rlimit no_core{};
             ::setrlimit(RLIMIT_CORE, &no_core);
             access();
           })) == 128 + SIGSEGV;
  };
  require(crashes([&] { pages.quarter(0).fill(2); }), "a read-only page refuses a write");
  require(crashes([&] { pages.quarter(1).expect(1); }), "a closed page refuses a read");
  pages.quarter(3).expect(1);
  pages.protect(kReadWrite);
  pages.expect(1);
  pages.fill(2);
  pages.expect(2);
}

// As garbage collectors and malloc's arenas do.
void reserve_then_commit() {
  const Pages reserved = Pages::map(size_t{1} << 27, PROT_NONE, kAnonymous | MAP_NORESERVE);
  const auto chunk = [&](size_t index) { return reserved.slice(index * 2097143, 64); };
  for (size_t index = 0; index < 64; ++index) {
    chunk(index).protect(kReadWrite);
    chunk(index).fill(1);
  }
  for (size_t index = 0; index < 64; ++index) {
    chunk(index).expect(1);
  }
  reserved.unmap();
}

void lock() {
  const Pages pages = Pages::filled(1);
  const Pages locked = pages.slice(0, 16);
  require(::mlock(locked.data(), locked.bytes()) == 0, "mlock");
  crowd_out();
  unsigned char in_ram[16];
  require(::mincore(locked.data(), locked.bytes(), in_ram) == 0, "mincore");
  for (const unsigned char flags : in_ram) {
    require((flags & 1) != 0, "a locked page stays in RAM");
  }
  pages.expect(1);
  // More than the budget can no longer be evicted, which must not block a fault.
  require(::mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) == 0 || errno == ENOMEM, "mlockall");
  pages.fill(2);
  require(::munlockall() == 0, "munlockall");
  crowd_out();
  pages.expect(2);
}

}  // namespace
}  // namespace workload

int main(int argc, char** argv) {
  using namespace workload;
  return run_case(argc, argv,
                  {{"rewrite", rewrite},
                   {"straddle", straddle},
                   {"munmap", unmap_middle},
                   {"map-fixed", map_over_middle},
                   {"shm-remap", attach_over_evicted},
                   {"many-regions", many_regions},
                   {"mremap-resize", remap_grow_and_shrink},
                   {"mremap-fixed", remap_over_evicted},
                   {"mremap-dontunmap", remap_keeping_source},
                   {"mremap-fixed-shrinking", remap_shrinking_onto_target},
                   {"mremap-dontunmap-munmap", unmap_end_of_kept_source},
                   {"raw-calls", raw_calls},
                   {"syscall", map_through_syscall},
                   {"dontneed", discard},
                   {"free", free_lazily},
                   {"guard", guard},
                   {"inherited-guards", inherited_guards},
                   {"advice", harmless_advice},
                   {"brk", move_break},
                   {"realloc", reallocate},
                   {"mprotect", protect},
                   {"reserve", reserve_then_commit},
                   {"mlock", lock}});
}
