#pragma once

#include <cstdint>
#include <string>

#include "userspace/os/io/paged_file.hpp"

namespace mpager {

enum class StoreKind : uint8_t { kFile, kCompressed, kTiered };

// What messages call the settings, which differs between the command and the library.
struct StoreSettingNames {
  const char* directory = "--store-dir";
  const char* no_direct = "--no-direct";
};

struct StoreOptions {
  std::string directory;
  bool direct = true;
  StoreSettingNames names;
};

// $MPAGER_STORE_DIR, else /var/tmp.
std::string default_store_directory();

// The file that holds evicted pages. It has no name, so nothing is left behind however the pager
// ends, and only its owner may read it.
class StoreFile final : public PagedFile {
 public:
  // Throws an Error with the cause and the fix if the folder cannot hold a store.
  explicit StoreFile(const StoreOptions& options);

  // Writes inside the file's size run in parallel, while those that extend it do not.
  void preallocate(uint64_t bytes);
  const std::string& directory() const { return options_.directory; }

  // EBADMSG stands for a page that came back damaged.
  std::string explain(Direction direction, int error) const override;

 private:
  void create();
  void try_one_page();
  std::string explain(const char* action, int error) const;

  StoreOptions options_;
  uint64_t preallocated_ = 0;
};

}  // namespace mpager
