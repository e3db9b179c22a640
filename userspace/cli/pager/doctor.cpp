#include "userspace/doctor/doctor.hpp"

#include "userspace/cli/command.hpp"
#include "userspace/store/store_file.hpp"

namespace mpager::cli {
namespace {

int examine(Arguments& arguments) {
  std::string folder = default_store_directory();
  arguments.text({"--store-dir", kFolder, "The store's folder to check"}, folder);
  return arguments.parse_then([&] { return examine_machine(folder) ? 0 : 1; });
}

const Registration kDoctor({.name = "doctor",
                            .summary = "Check whether this machine can page programs and regions",
                            .example = "mpager doctor",
                            .run = examine});

}  // namespace
}  // namespace mpager::cli
