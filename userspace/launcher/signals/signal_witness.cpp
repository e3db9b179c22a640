#include "userspace/launcher/signals/signal_witness.hpp"

#include <dlfcn.h>
#include <fcntl.h>
#include <gnu/libc-version.h>
#include <link.h>
#include <poll.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/prctl.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <span>

#include "common/base/size.hpp"

namespace mpager {
namespace {

constexpr const char* kName = "signal-witness";
constexpr std::string_view kMark = "--signal-witness-of";
constexpr int kSocket = STDIN_FILENO;
constexpr int kExecutable = STDOUT_FILENO;
constexpr const char* kExecutablePath = "/proc/self/fd/1";
constexpr Signal kNothingMore{};

// It waits while the front is stopped, and further signals then stay queued in the kernel.
void tell(const Signal& signal) { ::send(kSocket, &signal, sizeof signal, MSG_NOSIGNAL); }

const char* library_of(auto* function) {
  Dl_info found{};
  return ::dladdr(reinterpret_cast<void*>(function), &found) != 0 ? found.dli_fname : "";
}

// Loading mpager's libraries writes 0.6 MiB of tables, which a witness never reads.
int forget_unless_needed(dl_phdr_info* object, size_t /*size*/, void* c_library) {
  if (*object->dlpi_name == '\0' || std::strstr(object->dlpi_name, "/ld-") != nullptr ||
      std::strcmp(object->dlpi_name, static_cast<const char*>(c_library)) == 0) {
    return 0;
  }
  for (const Elf64_Phdr& segment : std::span(object->dlpi_phdr, object->dlpi_phnum)) {
    if (segment.p_type == PT_LOAD && (segment.p_flags & PF_W) != 0) {
      const uint64_t start = object->dlpi_addr + segment.p_vaddr;
      ::madvise(reinterpret_cast<void*>(start & ~(kPageBytes - 1)),
                start % kPageBytes + segment.p_memsz, MADV_DONTNEED);
    }
  }
  return 0;
}

[[noreturn]] void run_witness() {
  ::prctl(PR_SET_NAME, kName);
  ::close(kExecutable);
  const UniqueFd signals = open_signal_fd(all_signals());
  // A preloaded library that wraps one of the loop's calls might need any of them.
  const char* const c_library = library_of(::gnu_get_libc_version);
  if (std::ranges::all_of(
          std::array{library_of(::poll), library_of(::read), library_of(::send),
                     library_of(::getppid), library_of(::madvise), library_of(::strcmp)},
          [&](std::string_view name) { return name == c_library; })) {
    ::dl_iterate_phdr(forget_unless_needed, const_cast<char*>(c_library));
  }
  while (true) {
    std::array<pollfd, 2> ready{{{kSocket, POLLIN}, {signals.get(), POLLIN}}};
    ::poll(ready.data(), ready.size(), -1);
    while (const std::optional<Signal> signal = take_signal(signals)) {
      if (!signal->is_from(::getppid())) {
        tell(*signal);
      }
    }
    if (ready[0].revents != 0) {
      if (char question = 0; ::read(kSocket, &question, 1) != 1) {
        ::_exit(0);
      }
      tell(kNothingMore);
    }
  }
}

// Run by the loader, it is no longer mpager to `pidof` or `killall`. Returns if that cannot be
// done.
void execute_through_loader(const std::vector<std::string>& command) {
  Dl_info loader{};
  if (::dladdr(reinterpret_cast<void*>(::getauxval(AT_BASE)), &loader) == 0 ||
      ::open("/proc/self/exe", O_RDONLY) != kExecutable) {
    return;
  }
  std::vector<const char*> arguments{kName, kExecutablePath, kMark.data()};
  for (const std::string& word : command) {
    arguments.push_back(word.c_str());
  }
  arguments.push_back(nullptr);
  ::execv(loader.dli_fname, const_cast<char**>(arguments.data()));
}

// No exception may lead back into the supervisor's code.
[[noreturn]] void become_witness(const std::vector<std::string>& command, int socket) noexcept {
  ::prctl(PR_SET_NAME, kName);
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  ::dup2(socket, kSocket);
  ::close_range(kSocket + 1, ~0U, 0);
  execute_through_loader(command);
  run_witness();
}

}  // namespace

pid_t fork_witness(WitnessPlace place, const std::vector<std::string>& command,
                   const MessageSocket& front) {
  const pid_t witness = ::fork();
  if (witness < 0) {
    throw_errno("cannot start the witness of signals");
  }
  // Both sides do it, so that it is done before either goes on.
  if (place == kOutsideGroup) {
    ::setpgid(witness, witness);
  }
  if (witness == 0) {
    become_witness(command, front.fd());
  }
  return witness;
}

void resume_if_witness(int argc, char** argv) {
  if (argc > 1 && argv[1] == kMark) {
    run_witness();
  }
}

std::vector<Signal> drain_witness(MessageSocket& witness) {
  std::vector<Signal> signals;
  witness.send("?");
  while (const auto signal = witness.receive_record<Signal>()) {
    if (signal->number == kNothingMore.number) {
      return signals;
    }
    signals.push_back(*signal);
  }
  witness.close();
  return signals;
}

}  // namespace mpager
