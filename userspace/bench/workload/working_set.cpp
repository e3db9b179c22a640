#include "userspace/bench/workload/working_set.hpp"

#include <fcntl.h>

#include <array>

#include "userspace/store/store.hpp"

namespace mpager::bench {
namespace {

constexpr size_t kPageWords = kPageBytes / sizeof(uint64_t);
constexpr size_t kCompressibleRun = 16;

// Multiplying by an odd number permutes the 64-bit words and keeps only zero at zero.
uint64_t word_of(size_t id, size_t word) {
  return (id * kPageWords + word + 1) * 0x9e3779b97f4a7c15;
}

// A loop for each kind, so that the choice costs nothing a word.
template <typename Visit>
void for_each_word(size_t id, Contents contents, Visit visit) {
  if (contents == Contents::kRandom) {
    for (size_t word = 0; word < kPageWords; ++word) {
      visit(word, word_of(id, word));
    }
  } else {
    for (size_t word = 0; word < kPageWords; ++word) {
      visit(word, word_of(id, word - word % kCompressibleRun));
    }
  }
}

[[noreturn]] void refuse_folder(const std::string& action, int code) {
  throw Unavailable("cannot " + action + " in " + default_store_directory() + ": " +
                    describe_errno(code) + "; set MPAGER_STORE_DIR to another folder");
}

}  // namespace

void fill_page(std::byte* page, size_t id, Contents contents) {
  auto* words = reinterpret_cast<uint64_t*>(page);
  for_each_word(id, contents, [&](size_t word, uint64_t value) { words[word] = value; });
}

void verify_page(const std::byte* page, size_t id, Contents contents) {
  const auto* words = reinterpret_cast<const uint64_t*>(page);
  uint64_t difference = 0;
  for_each_word(id, contents,
                [&](size_t word, uint64_t value) { difference |= words[word] ^ value; });
  if (difference != 0) {
    throw Error("page " + std::to_string(id) + " came back with the wrong contents");
  }
}

UniqueFd create_working_set_file() {
  const std::string action = "write " + format_size(kWorkingSetBytes);
  std::string path = default_store_directory() + "/mpager-bench-XXXXXX";
  UniqueFd file(::mkostemp(path.data(), O_CLOEXEC));
  if (!file) {
    refuse_folder(action, errno);
  }
  ::unlink(path.c_str());

  alignas(uint64_t) std::array<std::byte, kPageBytes> contents;
  for (size_t page = 0; page < kWorkingSetPages; ++page) {
    fill_page(contents.data(), page);
    const ssize_t written = ::write(file.get(), contents.data(), kPageBytes);
    if (written != kPageBytes) {
      refuse_folder(action, written < 0 ? errno : ENOSPC);
    }
  }
  return file;
}

UniqueFd create_direct_working_set_file() {
  UniqueFd file = create_working_set_file();
  if (::fdatasync(file.get()) != 0 || ::fcntl(file.get(), F_SETFL, O_DIRECT) != 0) {
    refuse_folder("use O_DIRECT", errno);
  }
  ::posix_fadvise(file.get(), 0, 0, POSIX_FADV_DONTNEED);
  return file;
}

std::string path_of(const UniqueFd& file) { return "/proc/self/fd/" + std::to_string(file.get()); }

Load timed_load(const std::byte* address) {
  const Clock::time_point before = Clock::now();
  [[maybe_unused]] const std::byte first = *static_cast<const volatile std::byte*>(address);
  const Clock::time_point after = Clock::now();
  return {after - before, after};
}

Load touch_page(const std::byte* working_set, size_t page, Contents contents) {
  const Load load = timed_load(working_set + page * kPageBytes);
  verify_page(working_set + page * kPageBytes, page, contents);
  return load;
}

RandomToucher::RandomToucher(std::byte* working_set, const Options& options)
    : working_set_(working_set),
      options_(options),
      random_(std::mt19937::default_seed + options.thread),
      versions_(options.writes ? options.pages : 0) {}

// The timed access is an exchange, which faults as a write and still yields the old word.
Load RandomToucher::rewrite(size_t page) {
  std::byte* contents = working_set_ + page * kPageBytes;
  auto* first_word = reinterpret_cast<uint64_t*>(contents);
  const size_t id = page + versions_[page]++ * options_.pages;
  const Clock::time_point before = Clock::now();
  const uint64_t old_word = __atomic_exchange_n(first_word, 0, __ATOMIC_SEQ_CST);
  const Clock::time_point after = Clock::now();
  *first_word = old_word;
  verify_page(contents, id, options_.contents);
  fill_page(contents, id + options_.pages, options_.contents);
  return {after - before, after};
}

Clock::time_point RandomToucher::touch(Measurement& measurement) {
  const size_t page = random_() % options_.pages;
  const Load load =
      options_.writes ? rewrite(page) : touch_page(working_set_, page, options_.contents);
  measurement.record(load.duration);
  return load.end;
}

Measurement RandomToucher::touch_for(Clock::duration duration, uint64_t most_touches) {
  Measurement measurement;
  const Clock::time_point start = Clock::now();
  while (measurement.elapsed < duration && measurement.touch_ns.count() < most_touches) {
    measurement.elapsed = touch(measurement) - start;
  }
  return measurement;
}

}  // namespace mpager::bench
