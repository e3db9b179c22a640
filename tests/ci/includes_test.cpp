#include "tests/support/process.hpp"
#include "tests/support/testing.hpp"

using namespace mpager::testing;

namespace {

// What .ci/includes.sh says of a tree with this file, and some empty ones beside it.
std::string complaint_about(const std::string& file, const std::string& contents, int others = 0) {
  const ScratchDir tree;
  for (const char* folder : {"common", "plugin", "sim", "userspace", "docs"}) {
    std::filesystem::create_directory(tree / folder);
  }
  std::filesystem::create_directories((tree.path() / file).parent_path());
  write_file(tree / file, contents);
  for (int other = 0; other < others; ++other) {
    write_file(tree / (file + std::to_string(other) + ".hpp"), "");
  }
  const Outcome outcome = run({source_path(".ci/includes.sh"), tree.path()});
  CHECK(outcome.status == (outcome.err.empty() ? 0 : 1));
  return outcome.err;
}

}  // namespace

TEST_CASE("includes: one against the grain is named, however it is spelled") {
  CHECK(complaint_about("sim/replay/a.cpp",
                        "#include <vector>\n#include \"common/base/b.hpp\"\n") == "");
  CHECK(complaint_about("common/base/a.hpp", "\n#include \"sim/b.hpp\"\n") ==
        "common/base/a.hpp:2: common/base may not include sim/b.hpp\n");
  CHECK(contains(complaint_about("sim/replay/a.c", "  # include <userspace/pager/b.hpp>\n"),
                 "may not"));
  CHECK(contains(complaint_about("plugin/example/a.c", "#include <mpager/mpager.h>\n"), "may not"));
  CHECK(contains(complaint_about("sim/replay/a.cpp", "#include \"../userspace/b.hpp\"\n"),
                 "the top"));
  CHECK(contains(complaint_about("userspace/new/a.cpp", ""), "no rule for its folder"));
}

TEST_CASE("includes: subfolders point one way too, and the pager sees no particular store") {
  const auto complaint = [](const char* file, const std::string& header) {
    return complaint_about(file, "#include \"userspace/" + header + "\"\n");
  };
  CHECK(complaint("userspace/pager/fault/a.cpp", "pager/table/b.hpp") == "");
  CHECK(contains(complaint("userspace/pager/table/a.cpp", "pager/fault/b.hpp"), "may not"));
  CHECK(contains(complaint("userspace/pager/fault/a.cpp", "os/proc/b.hpp"), "may not"));
  CHECK(contains(complaint("userspace/pager/fault/a.cpp", "store/store_file.hpp"), "may not"));
}

TEST_CASE("includes: a folder holds a dozen pairs at most") {
  CHECK(complaint_about("sim/replay/a.cpp", "", 11) == "");
  CHECK(complaint_about("sim/replay/a.cpp", "", 12) == "sim/replay has too many files; split it\n");
}
