// Usage: remote MEBIBYTES noise|text|mixed ORDERS_FILE thread|inline|portable URL
// The puppet, in a region with a budget of 4 MiB. $PUPPET_PASSWORD is passed as an option.
#include "tests/workloads/puppet.hpp"
#include "tests/workloads/regions/regions.hpp"

int main(int argc, char** argv) {
  using namespace workload;
  require(argc == 6, "usage: remote MEBIBYTES CONTENTS ORDERS_FILE MODE URL");
  chosen.fault_modes = fault_modes_named(argv[4]);
  chosen.store_url = argv[5];
  chosen.store_password = std::getenv("PUPPET_PASSWORD");
  try {
    const Pager pager = open_pager(4 * kMiB);
    const Region region = pager.map(2 * std::strtoul(argv[1], nullptr, 10) * kMiB);
    Puppet(pages_of(region), argv[2], [&](const Pages& pages) {
      region.discard(0, pages.bytes());
    }).obey(argv[3]);
    say(pager.stats_json().c_str());
  } catch (const std::system_error& error) {
    ::dprintf(STDERR_FILENO, "refused: %s\n", error.what());
    return 1;
  }
  say("verified");
}
