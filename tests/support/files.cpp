#include "tests/support/files.hpp"

#include <cstdlib>
#include <fstream>
#include <sstream>

#include "common/base/error.hpp"

namespace mpager::testing {

namespace fs = std::filesystem;

fs::path build_path(const std::string& relative) {
  return fs::read_symlink("/proc/self/exe").parent_path() / relative;
}

fs::path source_path(const std::string& relative) {
  fs::path root = build_path("").parent_path();
  while (!fs::exists(root / "common/include/mpager/policy.h") && root != root.root_path()) {
    root = root.parent_path();
  }
  return root / relative;
}

fs::path reference_path(const std::string& relative) {
  const char* chosen = std::getenv("MPAGER_REFERENCE_DATA");
  return (chosen != nullptr ? fs::path(chosen) : source_path("../shared")) / relative;
}

std::string read_file(const fs::path& path) {
  const std::ifstream file(path, std::ios::binary);
  std::ostringstream contents;
  contents << file.rdbuf();
  return contents.str();
}

void write_file(const fs::path& path, const std::string& contents) {
  std::ofstream file(path, std::ios::binary);
  if (!(file << contents).flush()) {
    throw_errno("cannot write " + path.string());
  }
}

ScratchDir::ScratchDir() {
  // Not /tmp, which is often in RAM and so cannot hold a store.
  std::string name = "/var/tmp/mpager-test-XXXXXX";
  if (::mkdtemp(name.data()) == nullptr) {
    throw_errno("cannot create " + name);
  }
  path_ = name;
}

ScratchDir::~ScratchDir() {
  std::error_code ignored;
  fs::remove_all(path_, ignored);
}

}  // namespace mpager::testing
