// Usage: steady MEBIBYTES THREADS STOP_FILE
// Fills its memory, prints "ready", and checks all of it once the file exists. Meanwhile the
// threads, if any, read and rewrite it at random.
#include <thread>
#include <vector>

#include "tests/workloads/ledger.hpp"

int main(int argc, char** argv) {
  using namespace workload;
  require(argc == 4, "usage: steady MEBIBYTES THREADS STOP_FILE");
  const Pages pages = Pages::map(std::strtoul(argv[1], nullptr, 10) * kPagesInMiB);
  const size_t thread_count = std::strtoul(argv[2], nullptr, 10);
  const size_t parts = std::max<size_t>(thread_count, 1);
  std::vector<Ledger> ledgers;
  for (size_t part = 0; part < parts; ++part) {
    const size_t share = pages.count() / parts;
    ledgers.emplace_back(pages.slice(part * share, share), part).rewrite_all();
  }

  std::vector<std::jthread> threads;
  for (size_t part = 0; part < thread_count; ++part) {
    threads.emplace_back([&ledger = ledgers[part]](const std::stop_token& stop) {
      while (!stop.stop_requested()) {
        ledger.step();
      }
    });
  }
  say("ready");
  ::alarm(300);  // in case the test is gone
  while (::access(argv[3], F_OK) != 0) {
    ::usleep(5000);
  }
  threads.clear();
  for (const Ledger& ledger : ledgers) {
    ledger.audit();
  }
  say("verified");
}
