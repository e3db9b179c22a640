#pragma once

#include <set>

#include "tests/userspace/run/checks.hpp"

namespace mpager::testing {

// A target of the checkout's Makefile, on the build as it is.
inline Outcome run_make(const CommandLine& arguments) {
  return run(CommandLine{"env", "-u", "MAKEFLAGS", "-u", "MAKELEVEL", "-u", "DESTDIR", "-u",
                         "LIBDIR", "make", "-C", source_path(""), "--old-file=all",
                         "BUILD=" + build_path("").lexically_relative(source_path("")).string()} +
             arguments);
}

inline std::string output_of(const Outcome& outcome) {
  REQUIRE_MESSAGE(outcome.status == 0, outcome.out, outcome.err);
  return outcome.out;
}

// Files, links and folders, by their paths from `folder`.
inline std::set<std::string> contents_of(const std::filesystem::path& folder) {
  std::set<std::string> paths;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(folder)) {
    paths.insert(entry.path().lexically_relative(folder));
  }
  return paths;
}

// Installed under one prefix and then moved to another, as no file may mind.
class Installation {
 public:
  explicit Installation(const std::string& name = "moved", const std::string& libdir = "lib")
      : prefix_(folder_.path() / name) {
    output_of(run_make({"install", "PREFIX=" + folder_ / "first", "LIBDIR=" + libdir}));
    std::filesystem::rename(folder_ / "first", prefix_);
  }

  std::string operator/(const std::string& path) const { return prefix_ / path; }

 private:
  ScratchDir folder_;
  std::filesystem::path prefix_;
};

}  // namespace mpager::testing
