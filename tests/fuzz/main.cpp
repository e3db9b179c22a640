// All targets are one program, to link once. $MPAGER_FUZZ_TARGET picks one.
#include <fmt/format.h>
#include <sys/mman.h>

#include <map>

#include "common/base/error.hpp"
#include "common/system/unique_fd.hpp"
#include "tests/fuzz/target.hpp"

namespace mpager::fuzz {
namespace {

auto& targets() {
  static std::map<std::string, void (*)(FuzzedDataProvider&)> all;
  return all;
}

void (*chosen)(FuzzedDataProvider&);

}  // namespace

Target::Target(const char* name, void (*run)(FuzzedDataProvider&)) { targets()[name] = run; }

std::string as_file(const std::string& contents) {
  static const UniqueFd file(::memfd_create("input", MFD_CLOEXEC));
  expect(::ftruncate(file.get(), 0) == 0 &&
             ::pwrite(file.get(), contents.data(), contents.size(), 0) == std::ssize(contents),
         "the input is written");
  return fmt::format("/proc/self/fd/{}", file.get());
}

void expect(bool condition, const char* what) {
  if (!condition) {
    fmt::print(stderr, "expected: {}\n", what);
    std::abort();
  }
}

extern "C" int LLVMFuzzerInitialize(int* /*argc*/, char*** /*argv*/) {
  const char* name = std::getenv("MPAGER_FUZZ_TARGET");
  const auto found = targets().find(name != nullptr ? name : "");
  if (found == targets().end()) {
    std::fputs("Set MPAGER_FUZZ_TARGET to one of:\n", stderr);
    for (const auto& target : targets()) {
      fmt::print("{}\n", target.first);
    }
    std::exit(2);
  }
  chosen = found->second;
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  FuzzedDataProvider input(data, size);
  try {
    chosen(input);
  } catch (const InputError& error) {
    expect(*error.what() != '\0', "a refusal has a reason");
  }
  return 0;
}

}  // namespace mpager::fuzz
