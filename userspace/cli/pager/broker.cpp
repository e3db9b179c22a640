#include "userspace/broker/broker.hpp"

#include "userspace/cli/command.hpp"

namespace mpager::cli {
namespace {

// It must never take an argument, which a loose sudoers rule would let anyone choose.
int serve(Arguments& arguments) {
  return arguments.parse_then([] {
    run_broker();
    return 0;
  });
}

const Registration kBroker(
    {.name = "broker",
     .summary = "Lend userfaultfd to users' runs; systemd or 'mpager run' starts it as root",
     .example = "sudo systemctl start mpager-broker.socket",
     .run = serve});

}  // namespace
}  // namespace mpager::cli
