// Usage: differential SEED STEPS|SECONDSs [THREADS [raw]]
// Each thread takes seeded random steps on memory of its own, about 3 MiB of it, and checks every
// result against a model of the kernel. `differential 7 5000` takes 5,000 steps on each of four
// threads, and `differential 7 60s` runs for a minute. With `raw`, some calls bypass the C library.
// A seed fixes each thread's steps, but not how the threads interleave.
#include <sys/shm.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#include <algorithm>
#include <chrono>
#include <csignal>
#include <random>
#include <thread>
#include <utility>
#include <vector>

#include "tests/workloads/kernel_futex.hpp"
#include "tests/workloads/memory_calls.hpp"
#include "tests/workloads/memory_model.hpp"
#include "tests/workloads/own_userfaultfd.hpp"
#include "tests/workloads/page_map.hpp"
#include "userspace/os/uffd/kernel_abi.hpp"

namespace workload {
namespace {

using Clock = std::chrono::steady_clock;

constexpr size_t kRegions = 24;
constexpr size_t kCommonPages = 256;
constexpr size_t kMostThreads = 64;
constexpr unsigned kMostGenerations = 3;

struct Plan {
  uint64_t seed = 0;
  uint64_t steps = UINT64_MAX;
  Clock::time_point deadline = Clock::time_point::max();
  size_t threads = 4;
  bool makes_raw_calls = false;
  // Every thread has one word in each of these pages.
  volatile uint64_t* common = nullptr;
};

bool any_page(const PageModel& /*page*/) { return true; }
bool readable(const PageModel& page) { return page.is_readable(); }
bool writable(const PageModel& page) { return page.is_writable(); }
bool settled(const PageModel& page) { return page.is_writable() && !page.is_freed; }

// It never allocates, so that it can go on in the child of a raw fork.
class Walker {
 public:
  Walker(const Plan& plan, size_t thread)
      : plan_(plan), thread_(thread), random_(plan.seed * kMostThreads + thread) {}

  void walk(uint64_t steps) {
    file_ = ::memfd_create("differential", 0);
    own_memory_ = ::open("/proc/self/mem", O_RDWR);
    page_map_.open();
    calls_ = MemoryCalls(random_(), plan_.makes_raw_calls);
    for (uint64_t taken = 0; taken < steps && Clock::now() < plan_.deadline; ++taken) {
      take_step();
    }
    action_ = "the last audit";
    audit();
    await_child();
  }

 private:
  struct Action {
    const char* name;
    size_t weight;
    void (Walker::*take)();
  };

  void take_step() {
    static constexpr Action kActions[] = {{"read", 210, &Walker::read},
                                          {"write", 235, &Walker::write},
                                          {"count in common pages", 80, &Walker::count_in_common},
                                          {"mmap", 40, &Walker::map},
                                          {"mmap over memory", 20, &Walker::map_over},
                                          {"munmap", 20, &Walker::unmap},
                                          {"mremap", 40, &Walker::remap},
                                          {"mremap onto memory", 20, &Walker::remap_onto},
                                          {"MREMAP_DONTUNMAP", 10, &Walker::remap_and_keep},
                                          {"discard", 40, &Walker::discard},
                                          {"install guards", 8, &Walker::install_guards},
                                          {"remove guards", 12, &Walker::remove_guards},
                                          {"SHM_REMAP", 5, &Walker::attach_over},
                                          {"look in pagemap", 25, &Walker::look_in_page_map},
                                          {"futex write", 20, &Walker::write_by_futex},
                                          {"own userfaultfd", 5, &Walker::lend_to_own_userfaultfd},
                                          {"advise about fork", 15, &Walker::advise_about_fork},
                                          {"advise harmlessly", 20, &Walker::advise_harmlessly},
                                          {"mprotect", 40, &Walker::protect},
                                          {"mlock", 5, &Walker::lock},
                                          {"copy in the kernel", 100, &Walker::copy_in_kernel},
                                          {"refused access", 27, &Walker::access_wrongly},
                                          {"fork", 3, &Walker::fork}};
    ++step_;
    size_t ticket = below(1000);
    const Action* action = kActions;
    for (; ticket >= action->weight; ++action) {
      ticket -= action->weight;
    }
    action_ = action->name;
    (this->*action->take)();
  }

  void check(bool condition, const char* what) const {
    if (!condition) {
      ::dprintf(STDERR_FILENO,
                "FAILED with seed %lu: thread %zu, generation %u, step %lu (%s): %s (errno: %m)\n",
                plan_.seed, thread_, generation_, step_, action_, what);
      ::_exit(kFailureStatus);
    }
  }

  size_t below(size_t bound) { return random_() % bound; }
  bool one_in(size_t chances) { return below(chances) == 0; }
  size_t some_pages() { return 1 + below(one_in(4) ? RegionModel::kMostPages : 16); }
  RegionModel& some_region() { return regions_[below(kRegions)]; }
  RegionModel& region_besides(const RegionModel& region) {
    return regions_[(&region - regions_.data() + 1 + below(kRegions - 1)) % kRegions];
  }
  template <typename Test>
  Stretch some_stretch(RegionModel& region, Test test) {
    const size_t first = one_in(4) ? 0 : below(region.count);
    return region.stretch(first, some_pages(), test);
  }
  Stretch stretch_of_one_mapping(RegionModel& region) {
    uint32_t mapping = 0;
    return some_stretch(region, [&](const PageModel& page) {
      mapping = mapping == 0 ? page.mapping : mapping;
      return page.mapping == mapping;
    });
  }

  template <typename... Arguments>
  char* call_mremap(const Stretch& from, Arguments... arguments) {
    const long moved = calls_.call(SYS_mremap, ::mremap, from.address, from.bytes(), arguments...);
    check(moved != -1, "mremap succeeds");
    return reinterpret_cast<char*>(moved);
  }
  char* call_mmap(char* address, size_t bytes, int flags) {
    flags |= kAnonymous | (one_in(8) ? MAP_POPULATE : 0) | (one_in(8) ? MAP_NORESERVE : 0);
    const long mapped = calls_.call(SYS_mmap, ::mmap, address, bytes, kReadWrite, flags, -1, 0);
    check(mapped != -1, "mmap succeeds");
    return reinterpret_cast<char*>(mapped);
  }
  void advise(const Stretch& stretch, int advice) {
    check(calls_.advise(stretch.address, stretch.bytes(), advice), "madvise succeeds");
  }
  // False if this kernel does not know the advice.
  bool advise_if_known(const Stretch& stretch, int advice) {
    const bool is_taken = calls_.advise(stretch.address, stretch.bytes(), advice);
    check(is_taken || errno == EINVAL, "madvise succeeds");
    return is_taken;
  }

  // The kernel may have cut its mappings at both ends.
  void split_off(const Stretch& stretch) {
    uint32_t before = 0;
    for (PageModel& page : stretch.pages) {
      mappings_ += page.mapping != before ? 1 : 0;
      before = std::exchange(page.mapping, mappings_);
    }
  }
  void model_fresh(std::span<PageModel> pages) {
    std::ranges::fill(pages, PageModel{.mapping = ++mappings_, .protection = kReadWrite});
  }
  // The pages beyond `from` are what the mapping grew by.
  void model_move(const Stretch& from, std::span<PageModel> to) {
    ++mappings_;
    for (size_t index = 0; index < to.size(); ++index) {
      to[index] = from.pages[std::min(index, from.pages.size() - 1)];
      to[index].mapping = mappings_;
      if (index >= from.pages.size()) {
        to[index].clear();
      }
    }
  }

  void verify(const Stretch& stretch) const { check(stretch.matches(), "memory is as modelled"); }
  void fill(const Stretch& stretch, bool is_whole) {
    const bool falls = one_in(4);
    const bool writes_zeros = one_in(10);
    for (size_t done = 0; done < stretch.pages.size(); ++done) {
      const Stretch page = stretch.page(falls ? stretch.pages.size() - 1 - done : done);
      const bool was_freed = std::exchange(page.pages[0].is_freed, false);
      for (size_t piece = 0; piece < kPiecesInPage; ++piece) {
        if (is_whole || was_freed || one_in(3)) {
          page.write(piece, writes_zeros ? 0 : random_());
        }
      }
    }
  }
  void release(const Stretch& stretch) {
    check(calls_.call(SYS_munmap, ::munmap, stretch.address, stretch.bytes()) == 0,
          "munmap succeeds");
    std::ranges::fill(stretch.pages, PageModel{});
  }
  void release(RegionModel& region) {
    region.for_each_stretch([&](const Stretch& stretch) { release(stretch); });
  }
  void set_protection(const Stretch& stretch, int protection) {
    check(calls_.call(SYS_mprotect, ::mprotect, stretch.address, stretch.bytes(), protection) == 0,
          "mprotect succeeds");
    split_off(stretch);
    for (PageModel& page : stretch.pages) {
      page.protection = protection;
    }
  }

  void read() { verify(some_stretch(some_region(), readable)); }
  void write() {
    const Stretch stretch = some_stretch(some_region(), writable);
    fill(stretch, one_in(2));
  }
  void count_in_common() {
    const size_t page = below(kCommonPages);
    volatile uint64_t& word = plan_.common[page * kPageWords + thread_];
    check(word == counts_[page], "a page that all threads write keeps this one's word");
    word = ++counts_[page];
  }

  void map() {
    RegionModel& region = some_region();
    release(region);
    region.count = 1 + below(RegionModel::kMostPages);
    region.address = call_mmap(nullptr, region.count * kPageBytes, 0);
    model_fresh(std::span(region.pages).first(region.count));
    if (!one_in(4)) {
      fill(region.stretch(0, region.count, any_page), true);
    }
  }
  void map_over() {
    if (const Stretch stretch = some_stretch(some_region(), any_page); !stretch.pages.empty()) {
      call_mmap(stretch.address, stretch.bytes(), MAP_FIXED);
      model_fresh(stretch.pages);
    }
  }
  void unmap() {
    if (const Stretch stretch = some_stretch(some_region(), any_page); !stretch.pages.empty()) {
      release(stretch);
    }
  }

  void remap() { remap_to_new_region(MREMAP_MAYMOVE); }
  void remap_and_keep() { remap_to_new_region(MREMAP_MAYMOVE | MREMAP_DONTUNMAP); }
  void remap_to_new_region(int flags) {
    RegionModel& source = some_region();
    const Stretch from = stretch_of_one_mapping(source);
    if (from.pages.empty()) {
      return;
    }
    const bool keeps = (flags & MREMAP_DONTUNMAP) != 0;
    RegionModel& target = region_besides(source);
    release(target);
    target.count = keeps ? from.pages.size() : 1 + below(RegionModel::kMostPages);
    target.address = call_mremap(from, target.count * kPageBytes, flags, nullptr);
    model_move(from, std::span(target.pages).first(target.count));
    for (PageModel& page : from.pages) {
      page.clear();
      page.mapping = keeps ? page.mapping : 0;
    }
  }
  void remap_onto() {
    RegionModel& source = some_region();
    const Stretch from = stretch_of_one_mapping(source);
    const Stretch to = some_stretch(region_besides(source), any_page);
    if (!from.pages.empty() && !to.pages.empty()) {
      call_mremap(from, to.bytes(), MREMAP_MAYMOVE | MREMAP_FIXED, to.address);
      model_move(from, to.pages);
      std::ranges::fill(from.pages, PageModel{});
    }
  }

  // The segment then gives way to a hole, or to fresh memory.
  void attach_over() {
    const Stretch stretch = some_stretch(some_region(), any_page);
    const int segment = stretch.pages.empty() ? -1 : ::shmget(IPC_PRIVATE, stretch.bytes(), 0600);
    if (segment < 0) {
      return;
    }
    const long attached = calls_.call(SYS_shmat, ::shmat, segment, stretch.address, SHM_REMAP);
    ::shmctl(segment, IPC_RMID, nullptr);
    check(attached == reinterpret_cast<long>(stretch.address), "shmat succeeds");
    model_fresh(stretch.pages);
    verify(stretch);
    fill(stretch, false);
    if (one_in(2)) {
      check(calls_.call(SYS_shmdt, ::shmdt, stretch.address) == 0, "shmdt succeeds");
      std::ranges::fill(stretch.pages, PageModel{});
    } else {
      call_mmap(stretch.address, stretch.bytes(), MAP_FIXED);
      model_fresh(stretch.pages);
    }
  }

  void discard() {
    if (one_in(8)) {
      const Stretch stretch = some_stretch(some_region(), writable);
      advise(stretch, MADV_FREE);
      for (PageModel& page : stretch.pages) {
        page.is_freed = true;
      }
      return;
    }
    const Stretch stretch = some_stretch(some_region(), any_page);
    if (!one_in(4) || !advise_if_known(stretch, mpager::kernel::kAdviceDontNeedLocked)) {
      advise(stretch, MADV_DONTNEED);
    }
    std::ranges::for_each(stretch.pages, &PageModel::discard);
  }
  // Guards came with Linux 6.13.
  void install_guards() {
    const Stretch stretch = some_stretch(some_region(), any_page);
    if (advise_if_known(stretch, mpager::kernel::kAdviceGuardInstall)) {
      for (PageModel& page : stretch.pages) {
        page.discard();
        page.is_guard = true;
      }
      if (one_in(2)) {
        unguard(stretch);
      }
    }
  }
  void remove_guards() { unguard(some_stretch(some_region(), any_page)); }
  void unguard(const Stretch& stretch) {
    advise_if_known(stretch, mpager::kernel::kAdviceGuardRemove);
    for (PageModel& page : stretch.pages) {
      page.is_guard = false;
    }
  }
  void advise_about_fork() {
    const Stretch stretch = some_stretch(some_region(), any_page);
    const bool is_on = one_in(2);
    const bool wipes = one_in(2);
    const int wiping = is_on ? MADV_WIPEONFORK : MADV_KEEPONFORK;
    const int leaving = is_on ? MADV_DONTFORK : MADV_DOFORK;
    advise(stretch, wipes ? wiping : leaving);
    split_off(stretch);
    for (PageModel& page : stretch.pages) {
      (wipes ? page.is_wiped_on_fork : page.is_left_out_of_fork) = is_on;
    }
  }
  void advise_harmlessly() {
    static constexpr std::array kAdvice{MADV_WILLNEED,      MADV_COLD,          MADV_PAGEOUT,
                                        MADV_HUGEPAGE,      MADV_NOHUGEPAGE,    MADV_RANDOM,
                                        MADV_POPULATE_READ, MADV_POPULATE_WRITE};
    const Stretch stretch = some_stretch(some_region(), writable);
    advise_if_known(stretch, kAdvice[below(kAdvice.size())]);
    split_off(stretch);
  }
  void protect() {
    static constexpr std::array kRestricted{PROT_NONE, PROT_READ, PROT_READ | PROT_EXEC,
                                            kReadWrite | PROT_EXEC};
    const Stretch stretch = some_stretch(some_region(), any_page);
    set_protection(stretch, one_in(2) ? kReadWrite : kRestricted[below(kRestricted.size())]);
  }
  void lock() {
    const Stretch stretch = some_stretch(some_region(), writable);
    if (calls_.call(SYS_mlock, ::mlock, stretch.address, stretch.bytes()) == 0) {
      verify(stretch);
    }
    check(calls_.call(SYS_munlock, ::munlock, stretch.address, stretch.bytes()) == 0,
          "munlock succeeds");
    split_off(stretch);
  }

  void copy_in_kernel() {
    RegionModel& source = some_region();
    const Stretch from = some_stretch(source, settled);
    const Stretch to = some_stretch(region_besides(source), settled);
    if (from.pages.empty() || to.pages.empty()) {
      return;
    }
    const size_t skipped = below(kPiecesInPage);
    const size_t pieces = std::min(from.pieces(), to.pieces() - skipped);
    const iovec in{from.address, pieces * kPieceBytes};
    const iovec out{to.address + skipped * kPieceBytes, in.iov_len};
    const auto bytes = static_cast<ssize_t>(in.iov_len);
    if (const size_t way = below(6); way == 0) {
      check(::process_vm_readv(::gettid(), &out, 1, &in, 1, 0) == bytes, "process_vm_readv");
    } else if (way == 1) {
      check(::process_vm_writev(::gettid(), &in, 1, &out, 1, 0) == bytes, "process_vm_writev");
    } else if (way == 2) {
      check(
          ::pread(own_memory_, out.iov_base, bytes, reinterpret_cast<off_t>(in.iov_base)) == bytes,
          "/proc/self/mem can be read");
    } else if (way == 3) {
      check(
          ::pwrite(own_memory_, in.iov_base, bytes, reinterpret_cast<off_t>(out.iov_base)) == bytes,
          "/proc/self/mem can be written");
    } else {
      check(::pwritev(file_, &in, 1, 0) == bytes && ::preadv(file_, &out, 1, 0) == bytes,
            "a file takes the bytes and gives them back");
    }
    for (size_t piece = 0; piece < pieces; ++piece) {
      to.stamp(skipped + piece) = from.stamp(piece);
    }
  }
  void write_by_futex() {
    const Stretch stretch = some_stretch(some_region(), settled);
    if (stretch.pages.empty()) {
      return;
    }
    const size_t piece = below(stretch.pieces());
    auto* word = reinterpret_cast<volatile uint32_t*>(stretch.words(piece));
    const auto before = static_cast<uint32_t>(word_of(stretch.stamp(piece), 0));
    const int scope = one_in(2) ? FUTEX_PRIVATE_FLAG : 0;
    if (one_in(2) && before == 0) {
      check(locks_and_unlocks_pi(word, scope), "FUTEX_LOCK_PI takes a free word");
    } else {
      check(flips_twice_by_wake_op(word, before, scope), "FUTEX_WAKE_OP changes the word");
    }
  }
  void look_in_page_map() {
    const Stretch stretch = some_stretch(some_region(), any_page);
    const PageMap::Way way = one_in(2) ? PageMap::Way::kRead : PageMap::Way::kScan;
    for (size_t index = 0; index < stretch.pages.size(); ++index) {
      check(!stretch.pages[index].has_contents() ||
                page_map_.is_present_or_swapped(stretch.page(index).address, way),
            "a page with contents is present or swapped");
    }
  }
  // A page with contents must not fault, which would be a crash here.
  void lend_to_own_userfaultfd() {
    const Stretch stretch = some_stretch(some_region(), readable);
    const bool prefers_closing = one_in(2);
    const OwnUserfaultfd own(UFFD_FEATURE_SIGBUS);
    if (stretch.pages.empty() || !own.exists()) {
      return;
    }
    check(own.take(stretch.address, stretch.bytes()), "UFFDIO_REGISTER succeeds");
    for (size_t index = 0; index < stretch.pages.size(); ++index) {
      if (stretch.pages[index].has_contents()) {
        verify(stretch.page(index));
      }
    }
    // Closing is not enough if another thread's child may hold the descriptor too.
    if (!prefers_closing || plan_.threads > 1) {
      check(own.let_go(stretch.address, stretch.bytes()), "UFFDIO_UNREGISTER succeeds");
    }
    split_off(stretch);
  }
  void access_wrongly() {
    const Stretch stretch =
        some_stretch(some_region(), [](const PageModel& page) { return !page.is_writable(); });
    if (!stretch.pages.empty()) {
      check(::getcwd(stretch.address, kPageBytes) == nullptr && errno == EFAULT,
            "a protected page refuses a write");
      check((::pwrite(file_, stretch.address, 1, 0) == 1) == stretch.pages[0].is_readable(),
            "a page can be read if its protection says so");
    }
  }

  // The parent goes on beside its child.
  void fork() {
    if (generation_ == kMostGenerations) {
      return;
    }
    await_child();
    const uint64_t seed = random_();
    // The C library's locks may be held for ever in the child of a raw fork.
    const bool is_raw = one_in(4) || is_raw_child_;
    child_ = static_cast<pid_t>(is_raw ? calls_.call_by_number(SYS_fork) : ::fork());
    check(child_ >= 0, "fork succeeds");
    if (child_ == 0) {
      ++generation_;
      is_raw_child_ = is_raw;
      random_.seed(seed);
      model_inheritance();
      walk(below(100));
      ::_exit(0);
    }
  }
  void model_inheritance() {
    for (RegionModel& region : regions_) {
      for (PageModel& page : region.pages) {
        page.mapping = page.is_left_out_of_fork ? 0 : page.mapping;
        if (page.is_wiped_on_fork) {
          page.clear();
        }
      }
    }
  }
  void await_child() {
    check(child_ == 0 || status_of(std::exchange(child_, 0)) == 0, "a child succeeds");
  }

  void audit() {
    for (RegionModel& region : regions_) {
      region.for_each_stretch([&](const Stretch& stretch) {
        unguard(stretch);
        set_protection(stretch, kReadWrite);
        verify(stretch);
      });
    }
  }

  const Plan& plan_;
  size_t thread_;
  std::mt19937_64 random_;
  std::array<RegionModel, kRegions> regions_;
  std::array<uint64_t, kCommonPages> counts_{};
  uint32_t mappings_ = 0;
  uint64_t step_ = 0;
  const char* action_ = "";
  unsigned generation_ = 0;
  bool is_raw_child_ = false;
  pid_t child_ = 0;
  int file_ = -1;
  int own_memory_ = -1;
  PageMap page_map_;
  MemoryCalls calls_{0, false};
};

bool parse(std::span<char*> words, Plan& plan) {
  if (words.size() < 2 || words.size() > 4) {
    return false;
  }
  char* after_seed = nullptr;
  char* after_length = nullptr;
  plan.seed = std::strtoull(words[0], &after_seed, 10);
  const uint64_t length = std::strtoull(words[1], &after_length, 10);
  const std::string_view unit = after_length;
  if (unit == "s") {
    plan.deadline = Clock::now() + std::chrono::seconds(length);
  } else {
    plan.steps = length;
  }
  plan.threads = words.size() > 2 ? std::strtoul(words[2], nullptr, 10) : plan.threads;
  plan.makes_raw_calls = words.size() > 3;
  return *after_seed == '\0' && length > 0 && (unit.empty() || unit == "s") && plan.threads > 0 &&
         plan.threads <= kMostThreads && (words.size() < 4 || std::string_view(words[3]) == "raw");
}

std::array<char, 64> crash_report;

void report_crashes(uint64_t seed) {
  std::snprintf(crash_report.data(), crash_report.size(), "FAILED with seed %lu: a crash\n", seed);
  for (const int signal : {SIGSEGV, SIGBUS}) {
    std::signal(signal, [](int) {
      ::_exit(::write(STDERR_FILENO, crash_report.data(), std::strlen(crash_report.data())) > 0
                  ? kFailureStatus
                  : 1);
    });
  }
}

}  // namespace
}  // namespace workload

int main(int argc, char** argv) {
  using namespace workload;
  Plan plan;
  if (!parse(std::span(argv, argc).subspan(1), plan)) {
    std::fprintf(stderr, "usage: %s SEED STEPS|SECONDSs [THREADS [raw]]\n", argv[0]);
    return 2;
  }
  report_crashes(plan.seed);
  plan.common = reinterpret_cast<uint64_t*>(Pages::map(kCommonPages).data());
  std::vector<std::jthread> threads;
  for (size_t thread = 1; thread < plan.threads; ++thread) {
    threads.emplace_back([&plan, thread] { Walker(plan, thread).walk(plan.steps); });
  }
  Walker(plan, 0).walk(plan.steps);
  threads.clear();
  say("verified");
}
