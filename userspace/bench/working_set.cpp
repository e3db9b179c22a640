#include "userspace/bench/working_set.hpp"

#include <fcntl.h>

#include <array>
#include <cstdlib>

namespace mpager::bench {
namespace {

constexpr size_t kPageWords = kPageBytes / sizeof(uint64_t);

// Multiplying by an odd number permutes the 64-bit words and keeps only zero at zero.
uint64_t word_of(size_t page, size_t word) {
  return (page * kPageWords + word + 1) * 0x9e3779b97f4a7c15;
}

}  // namespace

void fill_page(std::byte* contents, size_t page) {
  auto* words = reinterpret_cast<uint64_t*>(contents);
  for (size_t word = 0; word < kPageWords; ++word) {
    words[word] = word_of(page, word);
  }
}

void verify_page(const std::byte* contents, size_t page) {
  const auto* words = reinterpret_cast<const uint64_t*>(contents);
  uint64_t difference = 0;
  for (size_t word = 0; word < kPageWords; ++word) {
    difference |= words[word] ^ word_of(page, word);
  }
  if (difference != 0) {
    throw Error("page " + std::to_string(page) + " came back with the wrong contents");
  }
}

UniqueFd create_working_set_file() {
  const char* chosen = std::getenv("MPAGER_STORE_DIR");
  const std::string folder = chosen != nullptr && *chosen != '\0' ? chosen : "/var/tmp";
  std::string path = folder + "/mpager-bench-XXXXXX";
  UniqueFd file(::mkostemp(path.data(), O_CLOEXEC));
  const auto refuse = [&](int code) {
    throw Unavailable("cannot write " + format_size(kWorkingSetBytes) + " in " + folder + ": " +
                      describe_errno(code) + "; set MPAGER_STORE_DIR to another folder");
  };
  if (!file) {
    refuse(errno);
  }
  ::unlink(path.c_str());

  alignas(uint64_t) std::array<std::byte, kPageBytes> contents;
  for (size_t page = 0; page < kWorkingSetPages; ++page) {
    fill_page(contents.data(), page);
    const ssize_t written = ::write(file.get(), contents.data(), kPageBytes);
    if (written != kPageBytes) {
      refuse(written < 0 ? errno : ENOSPC);
    }
  }
  return file;
}

Load touch_page(const std::byte* working_set, size_t page) {
  const std::byte* contents = working_set + page * kPageBytes;
  const Clock::time_point before = Clock::now();
  [[maybe_unused]] const std::byte first = *static_cast<const volatile std::byte*>(contents);
  const Clock::time_point after = Clock::now();
  verify_page(contents, page);
  return {after - before, after};
}

Clock::time_point RandomReader::touch(Histogram& touch_ns) {
  const Load load = touch_page(working_set_, random_() % kWorkingSetPages);
  touch_ns.record(nanoseconds(load.duration));
  return load.end;
}

Measurement RandomReader::touch_for(Clock::duration duration) {
  Measurement measurement;
  const Clock::time_point start = Clock::now();
  while (measurement.elapsed < duration) {
    measurement.elapsed = touch(measurement.touch_ns) - start;
  }
  return measurement;
}

}  // namespace mpager::bench
