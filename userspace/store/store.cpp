#include "userspace/store/store.hpp"

#include <cstdlib>
#include <filesystem>

#include "common/base/error.hpp"

namespace mpager {

namespace {

constexpr const char* kUsualDirectory = "/var/tmp";

struct Kind {
  const char* name;
  std::unique_ptr<Store> (*make)(const StoreOptions&);
};

constexpr Kind kKinds[] = {
    {"file", make_file_store},
    {"compressed", [](auto& options) { return make_compressed_store(nullptr, options); }},
    {"tiered",
     [](auto& options) { return make_compressed_store(make_file_store(options), options); }},
};

}  // namespace

std::string default_store_directory() {
  const char* chosen = std::getenv("MPAGER_STORE_DIR");
  return chosen != nullptr && *chosen != '\0' ? chosen : kUsualDirectory;
}

bool may_do_without(const std::string& directory) {
  std::error_code absent;
  return directory == kUsualDirectory || std::filesystem::is_directory(directory, absent);
}

std::vector<std::string> store_kinds() {
  std::vector<std::string> names;
  for (const Kind& kind : kKinds) {
    names.emplace_back(kind.name);
  }
  return names;
}

std::unique_ptr<Store> make_store(const StoreOptions& options) {
  for (const Kind& kind : kKinds) {
    if (options.kind == kind.name) {
      return kind.make(options);
    }
  }
  throw InputError("there is no store named " + options.kind);
}

}  // namespace mpager
