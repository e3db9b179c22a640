#include "userspace/store/store.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cstdlib>
#include <cstring>
#include <filesystem>

#include "common/base/error.hpp"
#include "common/base/text.hpp"

namespace mpager {

namespace {

constexpr const char* kUsualDirectory = "/var/tmp";

struct Kind {
  const char* name;
  std::unique_ptr<Store> (*make)(const StoreOptions&);
};

constexpr Kind kKinds[] = {
    {"file", make_file_store},
    {"compressed", [](auto&) { return make_compressed_store(nullptr); }},
    {"tiered",
     [](auto& options) {
       return make_compressed_store(make_file_store(options), options.on_unusable_disk);
     }},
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

std::string take_store_password() {
  char* const value = std::getenv(kPasswordVariable);
  std::string password = or_empty(value);
  if (value != nullptr) {
    std::memset(value, 0, password.size());  // /proc/PID/environ would still show it
    ::unsetenv(kPasswordVariable);
  }
  return password;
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
  if (options.kind.find_first_of(":@") == std::string::npos) {
    throw InputError(fmt::format("there is no store named '{}'; choose {}, or a URL such as {}",
                                 excerpt(options.kind), fmt::join(store_kinds(), ", "),
                                 "valkey://HOST:PORT"));
  }
  return make_compressed_store(make_remote_store(options));
}

}  // namespace mpager
