#include "userspace/doctor/doctor.hpp"

#include "userspace/cli/command.hpp"
#include "userspace/store/store_file.hpp"

namespace mpager::cli {
namespace {

int examine(Arguments& arguments) {
  std::string folder = default_store_directory();
  std::string url;
  arguments.text({"--store-dir", kFolder, "The store's folder to check"}, folder);
  arguments
      .value({"--store", "URL", "Servers to check instead: valkey://HOST:PORT[,HOST:PORT...]"},
             [&url](const std::string& text) { url = text; })
      .excludes = "--store-dir";
  return arguments.parse_then([&] { return examine_machine(folder, url) ? 0 : 1; });
}

const Registration kDoctor({.name = "doctor",
                            .summary = "Check whether this machine can page programs and regions",
                            .example = "mpager doctor",
                            .run = examine});

}  // namespace
}  // namespace mpager::cli
