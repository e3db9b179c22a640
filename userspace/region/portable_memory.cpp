// Regions on mprotect. Their pages live in a memory file, at the offset of their address. So a page
// is filled while it is still inaccessible, and no thread can see it half filled.
#include <fcntl.h>
#include <sys/resource.h>

#include <fstream>
#include <map>

#include "userspace/region/own_memory.hpp"

namespace mpager {
namespace {

constexpr uint64_t kUsualMostMappings = 65'530;
constexpr uint64_t kFewestRuns = 64;
// Many threads may each be refused before any of them has parked a page.
constexpr uint32_t kMostVainTries = 4096;

// Half of the kernel's limit on mappings is left to the program. A run of pages takes two, and the
// portable pagers of the process share the rest equally.
class RunAllowance {
 public:
  RunAllowance() { change_sharers(1); }
  RunAllowance(const RunAllowance&) = delete;
  RunAllowance& operator=(const RunAllowance&) = delete;
  ~RunAllowance() { change_sharers(-1); }

  static inline std::atomic<uint64_t> share = 0;

  // The kernel refused a pager with this many runs: the program has more than was left to it.
  static void give_way(uint64_t runs) {
    share = std::max(kFewestRuns, std::min<uint64_t>(share, runs - runs / 8));
  }

 private:
  static void change_sharers(int change) {
    static std::atomic<int> sharers = 0;
    uint64_t most_mappings = 0;
    if (!(std::ifstream("/proc/sys/vm/max_map_count") >> most_mappings)) {
      most_mappings = kUsualMostMappings;
    }
    share = std::max(kFewestRuns, most_mappings / 4 / std::max(1, sharers += change));
  }
};

void* pointer_to(uint64_t address) { return reinterpret_cast<void*>(address); }

int punch_hole(int fd, uint64_t address, size_t bytes) {
  return ::fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, static_cast<off_t>(address),
                     static_cast<off_t>(bytes));
}

bool take_out(int fd, uint64_t address, size_t bytes, std::byte* copy) {
  const bool is_taken =
      ::mprotect(pointer_to(address), bytes, PROT_NONE) == 0 &&
      ::pread(fd, copy, bytes, static_cast<off_t>(address)) == static_cast<ssize_t>(bytes);
  if (is_taken) {
    punch_hole(fd, address, bytes);
  }
  return is_taken;
}

class PortableMemory final : public OwnMemory {
 public:
  PortableMemory() : file_(UniqueFd(::memfd_create("mpager-regions", MFD_CLOEXEC))) {
    if (rlimit limit{}; ::getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY) {
      throw Error("its memory file needs `ulimit -f` to be unlimited");
    }
    if (!file_ || ::ftruncate(file_.get(), kPagesInSpace * kPageBytes) != 0) {
      throw_errno("cannot create a memory file");
    }
  }

  mpager_fault_mode mode() const override { return MPAGER_FAULTS_PORTABLE; }
  MappedRuns* mapped_runs() override { return &runs_; }

  void attach(std::span<std::byte> region, bool is_writable) override {
    const uint64_t start = address_at(region.data());
    const auto map = [&](int fd) {
      return ::mmap(region.data(), region.size(), PROT_NONE, MAP_SHARED | MAP_FIXED | MAP_NORESERVE,
                    fd, static_cast<off_t>(start)) == MAP_FAILED
                 ? -1
                 : 0;
    };
    if (file_.use(map) != 0 || ::madvise(region.data(), region.size(), MADV_DONTFORK) != 0) {
      throw_errno("cannot map " + format_size(region.size()));
    }
    ::munlock(region.data(), region.size());
    ::madvise(region.data(), region.size(), MADV_NOHUGEPAGE);
    regions_[start + region.size()] = {start, PROT_READ | (is_writable ? PROT_WRITE : 0)};
  }

  void release(std::span<std::byte> pages) override {
    if (::mprotect(pages.data(), pages.size(), PROT_NONE) != 0) {
      throw_errno("cannot discard the pages");
    }
    free_contents(address_at(pages.data()), pages.size());
  }

  void detach(std::span<std::byte> region) override {
    free_contents(address_at(region.data()), region.size());
    regions_.erase(address_at(region.data()) + region.size());
  }

  const Userfault* faults() const override { return nullptr; }

  Userfault::Copied install(uint64_t address, const std::byte* contents, size_t bytes,
                            CopyMode /*mode*/) override {
    const int access = access_to(address, bytes);
    if (access == PROT_NONE) {
      return {0, ENOENT};
    }
    const auto fill = [&](int fd) {
      return ::pwrite(fd, contents, bytes, static_cast<off_t>(address));
    };
    if (file_.use(fill) != static_cast<ssize_t>(bytes)) {
      throw_errno("cannot fill a page");
    }
    if (!open_up(address, bytes, access)) {
      free_contents(address, bytes);
      return {0, EAGAIN};
    }
    return {bytes, 0};
  }

  // The contents cannot go missing, but an mprotect that failed half way can leave a page closed.
  int refill_if_discarded(uint64_t address, const std::byte* /*zeros*/) override {
    open_up(address, kPageBytes, access_to(address, kPageBytes));
    return EEXIST;
  }

  // One check of the descriptor serves the batch. If it is closed meanwhile, the rest is refused.
  Progress unmap(std::span<const ParkRequest> requests) override {
    const auto all = [](const ParkRequest&) { return true; };
    file_.use([&](int fd) {
      for_each_run(requests, all, [&](size_t first, size_t count) {
        const bool is_taken = take_out(fd, address_of(requests[first].key), count * kPageBytes,
                                       copies_.data() + first * kPageBytes);
        std::fill_n(&outcomes_[first], count,
                    is_taken ? ParkOutcome::kTaken : ParkOutcome::kRefused);
      });
      return 0;
    });
    return Progress::kDone;
  }

  ParkOutcome outcome(size_t index) const override { return outcomes_[index]; }
  const std::byte* contents(size_t index) const override {
    return copies_.data() + index * kPageBytes;
  }

 private:
  struct Extent {
    uint64_t start;
    int access;
  };

  // PROT_NONE unless one region holds all of the range.
  int access_to(uint64_t address, size_t bytes) const {
    const auto region = regions_.lower_bound(address + bytes);
    return region != regions_.end() && region->second.start <= address ? region->second.access
                                                                       : PROT_NONE;
  }

  bool open_up(uint64_t address, size_t bytes, int access) {
    if (access == PROT_NONE || ::mprotect(pointer_to(address), bytes, access) == 0) {
      vain_tries_.store(0, std::memory_order_relaxed);
      return true;
    }
    RunAllowance::give_way(runs_.count);
    if (++vain_tries_ > kMostVainTries) {
      throw Error("the process has as many mappings as vm.max_map_count allows");
    }
    return false;
  }

  void free_contents(uint64_t address, size_t bytes) const {
    file_.use([&](int fd) { return punch_hole(fd, address, bytes); });
  }

  KeptFd file_;
  RunAllowance allowance_;
  MappedRuns runs_{RunAllowance::share};
  std::atomic<uint32_t> vain_tries_ = 0;
  std::map<uint64_t, Extent> regions_;  // by their ends
  Mapping copies_ = Mapping::anonymous(kMaxParkPages * kPageBytes);
  std::array<ParkOutcome, kMaxParkPages> outcomes_{};
};

}  // namespace

std::shared_ptr<OwnMemory> make_portable_memory() { return std::make_shared<PortableMemory>(); }

}  // namespace mpager
