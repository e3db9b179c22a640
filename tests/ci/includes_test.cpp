#include "tests/support/process.hpp"
#include "tests/support/testing.hpp"

using namespace mpager::testing;

namespace {

// What .ci/includes.sh says of a tree with this one file.
std::string complaint_about(const std::string& file, const std::string& contents) {
  const ScratchDir tree;
  for (const char* folder : {"common", "plugin", "sim", "userspace", "docs"}) {
    std::filesystem::create_directory(tree / folder);
  }
  std::filesystem::create_directories((tree.path() / file).parent_path());
  write_file(tree / file, contents);
  const Outcome outcome = run({source_path(".ci/includes.sh"), tree.path()});
  CHECK(outcome.status == (outcome.err.empty() ? 0 : 1));
  return outcome.err;
}

}  // namespace

TEST_CASE("includes: one against the grain is named, however it is spelled") {
  CHECK(complaint_about("sim/a.cpp", "#include <vector>\n#include \"common/base/b.hpp\"\n") == "");
  CHECK(complaint_about("common/base/a.hpp", "\n#include \"sim/b.hpp\"\n") ==
        "common/base/a.hpp:2: common/base may not include sim/b.hpp\n");
  CHECK(contains(complaint_about("sim/a.c", "  # include <userspace/pager/b.hpp>\n"), "may not"));
  CHECK(contains(complaint_about("plugin/a.c", "#include <mpager/mpager.h>\n"), "may not"));
  CHECK(contains(complaint_about("sim/a.cpp", "#include \"../userspace/b.hpp\"\n"), "the top"));
  CHECK(contains(complaint_about("userspace/new/a.cpp", ""), "no rule for its folder"));
}
