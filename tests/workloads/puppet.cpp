// Usage: puppet MEBIBYTES noise|text|mixed ORDERS_FILE
#include "tests/workloads/puppet.hpp"

int main(int argc, char** argv) {
  using namespace workload;
  require(argc == 4, "usage: puppet MEBIBYTES noise|text|mixed ORDERS_FILE");
  const Pages memory = Pages::map(2 * std::strtoul(argv[1], nullptr, 10) * kPagesInMiB);
  Puppet(memory, argv[2], [](const Pages& pages) { pages.advise(MADV_DONTNEED); }).obey(argv[3]);
  say("verified");
}
