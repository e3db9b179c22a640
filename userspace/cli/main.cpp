#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <string_view>

#include "common/base/error.hpp"
#include "userspace/cli/command.hpp"
#include "userspace/launcher/signals/signal_witness.hpp"
#include "userspace/protocol/protocol.hpp"

namespace {

int failure_status = 1;

// Memory can run out where nothing catches it: in a destructor, or before main.
[[noreturn]] void report_uncaught() {
  try {
    if (const std::exception_ptr error = std::current_exception()) {
      std::rethrow_exception(error);
    }
    // What is thrown inside a noexcept function, as in directory_iterator, may not be current.
    if (std::uncaught_exceptions() > 0 && errno == ENOMEM) {
      throw std::bad_alloc();
    }
  } catch (const std::exception& error) {
    std::fprintf(stderr, "mpager: %s\n", mpager::reason_of(error));
    ::_exit(failure_status);
  }
  std::abort();
}

// It runs before the commands and policies register themselves. glibc passes the arguments.
[[gnu::constructor(101)]] void prepare_for_failure(int argc, char** argv) {
  if (argc > 1 && (std::string_view(argv[1]) == "run" || std::string_view(argv[1]) == "attach")) {
    failure_status = mpager::protocol::kFailureStatus;
  }
  std::set_terminate(report_uncaught);
}

// A witness needs none of the commands and policies.
[[gnu::constructor(102)]] void divert_witness(int argc, char** argv) {
  mpager::resume_if_witness(argc, argv);
}

}  // namespace

int main(int argc, char** argv) { return mpager::cli::run_command_line(argc, argv); }
