#pragma once

#include <filesystem>
#include <string>

namespace mpager::testing {

std::filesystem::path source_path(const std::string& relative);
std::filesystem::path build_path(const std::string& relative);
// Reference data is kept outside the repository: in $MPAGER_REFERENCE_DATA, else beside it.
std::filesystem::path reference_path(const std::string& relative);

std::string read_file(const std::filesystem::path& path);
void write_file(const std::filesystem::path& path, const std::string& contents);

inline bool contains(const std::string& text, const std::string& part) {
  return text.find(part) != std::string::npos;
}

// A fresh folder on a disk, removed with its contents.
class ScratchDir {
 public:
  ScratchDir();
  ScratchDir(const ScratchDir&) = delete;
  ScratchDir& operator=(const ScratchDir&) = delete;
  ~ScratchDir();

  const std::filesystem::path& path() const { return path_; }
  std::string operator/(const std::string& name) const { return path_ / name; }

 private:
  std::filesystem::path path_;
};

}  // namespace mpager::testing
