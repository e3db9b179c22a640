// Regions that are backed by files, and what happens when a file or the store fails.
#include <sys/resource.h>
#include <sys/stat.h>

#include "tests/workloads/regions/regions.hpp"

namespace workload {
namespace {

std::string noise(size_t bytes, unsigned seed) {
  std::string text(bytes, '\0');
  std::ranges::generate(text, std::minstd_rand(seed));
  return text;
}

void map_parts_of_pages() {
  for (const uint32_t flags : {0U, uint32_t{MPAGER_NO_DIRECT}}) {
    chosen.flags = flags;
    const Pager pager = open_pager();
    struct Shape {
      size_t file_bytes, offset, bytes;
    };
    for (const Shape shape : {Shape{1, 0, 0},
                              {4095, 0, 0},
                              {4097, 4096, 0},
                              {20'000, 8192, 5000},
                              {2 * kMiB + 77, 4096, 0}}) {
      std::string expected = noise(shape.file_bytes, 1);
      std::ofstream(folder + "/data") << expected;
      Region region = pager.map_file(folder + "/data", 0, shape.bytes, shape.offset);
      const size_t size = shape.bytes != 0 ? shape.bytes : shape.file_bytes - shape.offset;
      char* const data = region.data<char>();
      require(
          region.size() == size && expected.substr(shape.offset, size) == std::string(data, size),
          "the region shows its part of the file");
      require(data[size] == 0, "the rest of the last page reads as zeros");
      data[size] = 1;
      expected.replace(shape.offset, size, noise(size, 2));
      expected.copy(data, size, shape.offset);
      region.unmap();
      require(contents_of() == expected, "the file changed there, and nowhere else");
    }
  }
}

void map_read_only() {
  catch_faults();
  const Pager pager = open_pager();
  pages_of(new_file(pager, 3 * kMiB)).fill(1);
  const uint64_t written = pager.stats().pages_written;
  const Region region = pager.map_file(folder + "/data", MPAGER_FILE_READ_ONLY);
  const Pages pages = pages_of(region);
  const Pin pin = region.pin(0, kPageBytes);
  pages.expect(1);
  for (const size_t page : {0, 100, 767}) {
    require(signal_from([&] { pages.page(page).fill(2); }) == SIGSEGV, "a write raises SIGSEGV");
  }
  region.discard(kMiB, kMiB);
  pages.expect(1);
  region.sync();
  require(pager.stats().pages_written == written, "nothing is written");
  require(pager.stats().peak_resident_bytes <= kMiB * 11 / 10, "its pages are evicted");
}

void map_a_vast_file() {
  const Pager pager = open_pager();
  const Region region = new_file(pager, size_t{1} << 40);
  const Pages pages = pages_of(region);
  const auto visit = [&](size_t step) { return pages.page(step * 16'411 % pages.count()); };
  for (size_t step = 0; step < 6000; ++step) {
    step % 20 == 0 ? visit(step).fill(1) : visit(step).expect(kZeros);
  }
  require(pager.stats().managed_bytes < 8 * kMiB, "records of evicted pages are bounded");
  for (size_t step = 0; step < 6000; step += 20) {
    visit(step).expect(1);
  }
}

// `end` runs in a child that has changed all of a file.
template <typename End>
void expect_to_survive(Tag tag, int status, End end) {
  const pid_t child = start_child([&] {
    const Pager pager = open_pager();
    const Region region = new_file(pager, 2 * kMiB);
    const Pin pin = region.pin(0, kPageBytes);
    pages_of(region).fill(tag);
    end(pager, region);
  });
  require(status_of(child) == status, "the child ends as planned");
  expect_in_file(tag, 2 * kPagesInMiB);
}

void survive_the_process() {
  expect_to_survive(1, 128 + SIGKILL, [](const Pager&, const Region& region) {
    region.sync();
    ::raise(SIGKILL);
  });
  expect_to_survive(2, 0, [](const Pager&, const Region&) { std::exit(0); });
  expect_to_survive(4, 0, [](const Pager&, const Region&) { std::quick_exit(0); });
  expect_to_survive(3, 0, [](const Pager& pager, const Region&) {
    require(mpager_close(pager.get()) == 0, mpager_error());
    ::_exit(0);
  });
}

// As the destructor of a global object would, which was constructed before the region.
void write_while_exiting() {
  await_success(start_child([] {
    static void* data;
    std::atexit([] { Pages(data, kPagesInMiB).fill(1); });
    const Region region = new_file(open_pager(4 * kMiB), kMiB);
    data = region.data();
    std::exit(0);
  }));
  expect_in_file(1, kPagesInMiB);
}

void fail_to_sync() {
  const Pager pager = open_pager(4 * kMiB);
  Region region = new_file(pager, kMiB);
  pages_of(region).fill(1);
  const BrokenFile file;
  expect_error(EBADF, "/data", [&] { region.sync(); });
  pages_of(region).quarter(0).fill(2);
  region.discard(0, kMiB / 2);
  expect_error(EBADF, "/data", [&] { region.unmap(); });
  pages_of(region).quarter(0).expect(2);
  pages_of(region).quarter(0).fill(1);
  pages_of(region).expect(1);
  require(pager.stats().store_errors > 0, "the errors are counted");
  file.mend();
  region.unmap();
  expect_in_file(1, kPagesInMiB);
}

// `end` runs in a child that has changed all of a file, and the child then exits with status 0.
// It must print the file's name and the cause, or else nothing.
void expect_ending(int status, const char* cause, void (*end)(Pager&, Region&),
                   int line = __builtin_LINE()) {
  int ends[2];
  require(::pipe(ends) == 0, "pipe");
  std::filesystem::remove(folder + "/data");
  const pid_t child = start_child([&] {
    ::dup2(ends[1], STDERR_FILENO);
    Pager pager = open_pager(4 * kMiB);
    Region region = new_file(pager, kMiB);
    pages_of(region).fill(1);
    end(pager, region);
    std::exit(0);
  });
  ::close(ends[1]);
  const int actual = status_of(child);
  std::string said(4096, '\0');
  said.resize(::read(ends[0], said.data(), said.size()));
  ::close(ends[0]);
  require(actual == status, ("status " + std::to_string(actual) + ": " + said).c_str(), line);
  require(cause == nullptr
              ? said.empty()
              : said.starts_with("mpager: ") && said.find(folder + "/data") != std::string::npos &&
                    said.find(cause) != std::string::npos,
          said.c_str(), line);
}

constexpr int kLost = 125;
constexpr const char* kFull = "No space left";

BrokenFile fill_the_disk() { return BrokenFile("/dev/full"); }

void lose_changes() {
  expect_ending(kLost, kFull, [](Pager&, Region&) { fill_the_disk(); });
  expect_ending(7, kFull, [](Pager&, Region&) {
    fill_the_disk();
    std::exit(7);
  });
  expect_ending(kLost, kFull, [](Pager&, Region&) {
    fill_the_disk();
    std::quick_exit(0);
  });
  expect_ending(kLost, kFull, [](Pager& pager, Region& region) {
    fill_the_disk();
    region = {};
    const Pager last = std::move(pager);
  });
  expect_ending(kLost, kFull, [](Pager& pager, Region& region) {
    fill_the_disk();
    static const Pager kStaticPager = std::move(pager);
    static const Region kStaticRegion = std::move(region);
  });
  expect_ending(128 + SIGKILL, kFull, [](Pager&, Region& region) {
    fill_the_disk();
    region = {};
    ::raise(SIGKILL);
  });
  expect_ending(kLost, kFull, [](Pager& pager, Region& region) {
    fill_the_disk();
    mpager_unmap(region.get());
    mpager_close(pager.get());
  });
  expect_ending(kLost, kFull, [](Pager&, Region& region) {
    fill_the_disk();
    region.discard(0, kMiB);  // so that the writes fail as evictions
  });
  // It takes every write, and refuses to sync.
  expect_ending(kLost, "Invalid argument", [](Pager&, Region&) { BrokenFile("/dev/null"); });
  expect_ending(kLost, "File too large", [](Pager&, Region&) {
    const rlimit limit{kMiB / 2, kMiB / 2};
    require(::setrlimit(RLIMIT_FSIZE, &limit) == 0, "setrlimit");
  });
}

void handle_failures() {
  expect_ending(0, kFull, [](Pager& pager, Region&) {
    fill_the_disk();
    require(mpager_close(pager.get()) == -ENOSPC, "closing tells that changes were lost");
    require(std::strstr(mpager_error(), kFull) != nullptr, "and why");
  });
  expect_ending(0, nullptr, [](Pager&, Region& region) {
    const BrokenFile file = fill_the_disk();
    expect_error(ENOSPC, "/data", [&] { region.unmap(); });
    file.mend();
  });
  expect_in_file(1, kPagesInMiB);
  expect_ending(0, kFull, [](Pager& pager, Region&) {
    fill_the_disk();
    mpager_close(pager.get());
    ::_exit(status_of(start_child([] { std::exit(0); })));  // the loss is not the child's
  });
}

// With no standard error, the next file gets its number.
void lose_changes_beside_a_file_at_two() {
  for (const bool is_mapped : {true, false}) {
    const int status = status_of(start_child([&] {
      const Pager pager = open_pager(4 * kMiB);
      const Region doomed = new_file(pager, kMiB);
      pages_of(doomed).fill(1);
      fill_the_disk();
      ::close(STDERR_FILENO);
      if (is_mapped) {
        const Region healthy = new_file(pager, kMiB, "healthy");
        pages_of(healthy).fill(2);
        healthy.sync();
        std::exit(0);
      }
      require(::open((folder + "/healthy").c_str(), O_RDWR) == STDERR_FILENO, "open");
      std::exit(0);
    }));
    require(status == kLost, "the loss shows in the status");
    Pages(contents_of("healthy").data(), kPagesInMiB).expect(2);
  }
}

void cut_the_recording_short() {
  const std::string recording = folder + "/recording";
  chosen.record_path = recording.c_str();
  chosen.budget_bytes = kMiB;
  mpager_pager* pager = nullptr;
  require(mpager_open(&chosen, &pager) == 0, mpager_error());
  fill_the_disk();
  const int errors = ::dup(STDERR_FILENO);
  ::dup2(::open((folder + "/said").c_str(), O_WRONLY | O_CREAT, 0600), STDERR_FILENO);
  const int result = mpager_close(pager);
  ::dup2(errors, STDERR_FILENO);
  require(result == -EIO && std::strstr(mpager_error(), kFull) != nullptr, "closing fails");
  require(contents_of("said").find(recording) != std::string::npos, "and names the file");
}

void open_as_the_caller() {
  const Pager pager = open_pager();
  const std::string inner = folder + "/inner";
  std::filesystem::create_directory(inner);
  in_threads(1, [&](unsigned) {
    require(::unshare(CLONE_FS) == 0 && ::chdir(inner.c_str()) == 0, "a folder of its own");
    ::umask(077);
    pages_of(pager.map_file("data", MPAGER_FILE_CREATE, kMiB)).fill(1);
  });
  Pages(contents_of("inner/data").data(), kPagesInMiB).expect(1);
  require(std::filesystem::status(inner + "/data").permissions() == std::filesystem::perms{0600},
          "the thread's umask holds");

  const int locked = ::open((inner + "/data").c_str(), O_RDWR);
  require(::lockf(locked, F_LOCK, 0) == 0, "lock");
  const Region region = pager.map_file(inner + "/data", 0, kMiB - 1);
  pages_of(region).page(0).fill(2);
  region.sync();
  await_success(
      start_child([&] { require(::lockf(locked, F_TEST, 0) != 0, "it is still locked"); }));
}

// Returns how many pages it filled before one raised SIGBUS.
size_t fill_until_bus_error(const Pages& pages) {
  size_t filled = 0;
  int signal = 0;
  while (filled < pages.count() &&
         (signal = signal_from([&] { pages.page(filled).fill(1); })) == 0) {
    ++filled;
  }
  require(signal == SIGBUS, "a fault without room raises SIGBUS");
  require(static_cast<size_t>(static_cast<char*>(fault_address) - pages.page(filled).data()) <
              kPageBytes,
          "the signal names the page");
  return filled;
}

void finish_filling(const Region& region, size_t filled) {
  region.sync();
  const Pages pages = pages_of(region);
  pages.slice(filled, pages.count() - filled).fill(1);
  pages.expect(1);
}

void fill_a_failing_file() {
  catch_faults();
  const Pager pager = open_pager();
  Region region = new_file(pager, 3 * kMiB);
  const BrokenFile file;
  const size_t filled = fill_until_bus_error(pages_of(region));
  expect_error(EBADF, "/data", [&] { region.sync(); });
  file.mend();
  finish_filling(region, filled);
  region.unmap();
  expect_in_file(1, 3 * kPagesInMiB);
}

void fill_a_full_store() {
  catch_faults();
  const Pager pager = open_pager();
  const Region region = pager.map(8 * kMiB);
  const BrokenFile store("/dev/full");
  const size_t filled = fill_until_bus_error(pages_of(region));
  expect_error(ENOSPC, "free some space", [&] { return region.pin(7 * kMiB, kMiB / 2); });
  require(pager.stats().pinned_bytes == 0, "a failed pin leaves none");
  require(pager.stats().peak_resident_bytes <= kMiB * 11 / 10, "the budget holds");
  store.mend();
  finish_filling(region, filled);
}

void fill_the_compressed_store() {
  catch_faults();
  const Pager pager = open_pager(2 * kMiB);
  const Region region = pager.map(48 * kMiB);
  const size_t filled = fill_until_bus_error(pages_of(region));
  require(filled > 2 * kPagesInMiB && pager.stats().compressed_bytes > kMiB, "it held more");
  require(pager.stats().peak_resident_bytes <= 2 * kMiB * 11 / 10, "the budget holds");
  require(std::filesystem::is_empty(folder) && pager.stats().pages_written == 0, "no file is used");
  expect_error(ENOMEM, "even when compressed", [&] { return region.pin(47 * kMiB, kMiB / 2); });
  expect_error(EINVAL, "compressed", [&] { pager.set_budget(kMiB); });
  pager.set_budget(40 * kMiB);
  finish_filling(region, filled);
}

// The portable mode fills pages through a memory file, which this limit keeps it from writing to.
void fail_to_install() {
  const Pager pager = open_pager();
  const Region region = pager.map(2 * kMiB);
  ::signal(SIGXFSZ, SIG_IGN);
  rlimit limit{kPageBytes, RLIM_INFINITY};
  require(::setrlimit(RLIMIT_FSIZE, &limit) == 0, "setrlimit");
  expect_error(EFBIG, "cannot fill", [&] { return region.pin(0, kMiB / 2); });
  limit.rlim_cur = RLIM_INFINITY;
  require(::setrlimit(RLIMIT_FSIZE, &limit) == 0, "setrlimit");
  require(pager.stats().resident_bytes == 0, "the page is not counted");
  finish_filling(region, 0);
}

void shrink_onto_a_full_store() {
  const Pager pager = open_pager(4 * kMiB);
  const Region region = pager.map(2 * kMiB);
  pages_of(region).fill(1);
  const BrokenFile store("/dev/full");
  expect_error(ENOSPC, "not kept yet", [&] { pager.set_budget(kMiB); });
  store.mend();
  pager.set_budget(kMiB);
  require(pager.stats().resident_bytes <= kMiB, "the budget is kept");
  pages_of(region).expect(1);
}

void read_a_damaged_store() {
  catch_faults();
  const Pager pager = open_pager();
  pager.set_policy("fifo");
  const Region region = pager.map(4 * kMiB);
  pages_of(region).fill(1);
  pages_of(region).expect(1);
  const BrokenFile store("/dev/zero");
  require(signal_from([&] { pages_of(region).quarter(0).expect(1); }) == SIGBUS,
          "wrong contents raise SIGBUS");
  store.mend();
  finish_filling(region, pages_of(region).count());
}

void read_a_truncated_file() {
  const auto read_beyond_the_end = [](auto read) {
    const Pager pager = open_pager();
    const Region region = new_file(pager, kMiB);
    std::filesystem::resize_file(folder + "/data", kMiB / 2);
    pages_of(region).quarter(1).expect(kZeros);
    expect_error(EIO, "truncated", [&] { return region.pin(kMiB / 4, kMiB / 2); });
    read(pages_of(region).quarter(2));
    std::filesystem::resize_file(folder + "/data", kMiB);
    region.sync();
    pages_of(region).expect(kZeros);
  };
  const pid_t child = start_child([&] {
    const rlimit no_core{};
    ::setrlimit(RLIMIT_CORE, &no_core);
    read_beyond_the_end([](const Pages& lost) { lost.expect(kZeros); });
  });
  require(status_of(child) == 128 + SIGBUS, "without a handler the program ends");
  catch_faults();
  read_beyond_the_end([](const Pages& lost) {
    require(signal_from([&] { lost.expect(kZeros); }) == SIGBUS, "a lost page raises SIGBUS");
  });
}

}  // namespace
}  // namespace workload

int main(int argc, char** argv) {
  using namespace workload;
  return run_region_case(argc, argv,
                         {{"sizes", map_parts_of_pages},
                          {"read-only", map_read_only},
                          {"vast", map_a_vast_file},
                          {"survive", survive_the_process},
                          {"exiting", write_while_exiting},
                          {"failed-sync", fail_to_sync},
                          {"losses", lose_changes},
                          {"no-stderr", lose_changes_beside_a_file_at_two},
                          {"recording", cut_the_recording_short},
                          {"as-caller", open_as_the_caller},
                          {"handled", handle_failures},
                          {"failing-file", fill_a_failing_file},
                          {"full-store", fill_a_full_store},
                          {"failed-install", fail_to_install},
                          {"failed-shrink", shrink_onto_a_full_store},
                          {"full-ram", fill_the_compressed_store},
                          {"damaged-store", read_a_damaged_store},
                          {"truncated", read_a_truncated_file}});
}
