// The two ways into a program. A loader preloads the shim, which is linked to start before every
// other library, since their constructors may start threads. Or the pager injects it.
#include <span>
#include <utility>

#include "userspace/protocol/escape.hpp"
#include "userspace/shim/calls/redirect.hpp"
#include "userspace/shim/dispatch.hpp"
#include "userspace/shim/hooks/hooks.hpp"
#include "userspace/shim/libc/interposing.hpp"

#pragma weak environ

extern "C" {
[[gnu::used, gnu::section("invitation")]] mpager::protocol::Invitation mpager_invitation;
[[gnu::used]] void mpager_start_injected();
}

MPAGER_INJECTED_ENTRY(mpager_injected_entry, mpager_start_injected, mpager_invitation);

namespace mpager::shim {
namespace {

void learn_address_of_pager(const char* address, bool is_below_reaper) {
  protocol::copy_name(inherited.socket_name, address);
  protocol::copy_name(inherited.secret, address + protocol::kNameLength);
  inherited.is_below_reaper = is_below_reaper;
}

bool find_address_of_pager(char** environment) {
  for (; *environment != nullptr; ++environment) {
    const char* address = value_of(*environment, protocol::kVariable);
    if (address != nullptr && std::strlen(address) >= 2 * protocol::kNameLength) {
      learn_address_of_pager(address, address[2 * protocol::kNameLength] == protocol::kReaperMark);
      return true;
    }
  }
  return false;
}

// The state, the private pages and one more, which keeps those from merging with managed memory.
constexpr uint64_t kOwnPagesBytes = (protocol::kPrivatePages + 2) * kPage;

bool map_private_pages() {
  const uint64_t pages = map_own_memory(kOwnPagesBytes, MADV_WIPEONFORK);
  static_assert(sizeof(Process) <= kPage);
  inherited.process = reinterpret_cast<Process*>(pages);
  inherited.private_pages = pages + kPage;
  return pages != 0;
}

void adopt_if_large(uint64_t start, uint64_t end) {
  if (end >= start + kLeastStaticArrayBytes) {
    call_pager(protocol::Call::kAdopt, start, end - start);
  }
}

// Only the loader has run so far. Its anonymous memory is each object's static arrays, and the main
// thread's thread-local ones. Asking the pager to look for them would slow every exec.
int adopt_static_arrays(dl_phdr_info* object, size_t /*size*/, void* /*argument*/) {
  for (const Elf64_Phdr& segment : std::span(object->dlpi_phdr, object->dlpi_phnum)) {
    const uint64_t start = object->dlpi_addr + segment.p_vaddr;
    const uint64_t locals = number_of(object->dlpi_tls_data);
    if (segment.p_type == PT_LOAD) {
      adopt_if_large(round_up(start + segment.p_filesz), round_up(start + segment.p_memsz));
    } else if (segment.p_type == PT_TLS && locals != 0) {
      adopt_if_large(locals & ~(kPage - 1), round_up(locals + segment.p_memsz));
    }
  }
  return 0;
}

void hook_program() {
  if (is_under_pager()) {
    enable_hooks();
    redirect_first_calls();
  }
}

// A running program is changed only once nothing can fail any more.
bool come_under_pager() {
  if ((inherited.process == nullptr && !map_private_pages()) ||
      !attach(inherited.is_latecomer ? nullptr : hook_program)) {
    return false;
  }
  if (inherited.is_latecomer) {
    hook_program();
  }
  prepare_core_dumps();
  return true;
}

// A process that cannot be managed runs on as it would natively.
void report_failed_start() {
  ProgramFile(AT_FDCWD, "/proc/self/exe")
      .report(protocol::EscapeCause::kNoAgent, inherited.socket_name, inherited.secret);
}

// glibc has not set `environ` yet, and musl passes no arguments.
__attribute__((constructor)) void start(int /*count*/, char** /*arguments*/, char** environment) {
  const link_map* const own = own_link_map();
  if (own == nullptr || !find_address_of_pager(is_loaded_by_glibc() ? environment : environ) ||
      is_hooked_by_other_shim()) {
    return;
  }
  shim_path = own->l_name;
  if (come_under_pager()) {
    Original<int, decltype(&adopt_static_arrays), void*>("dl_iterate_phdr")(adopt_static_arrays,
                                                                            nullptr);
  } else {
    report_failed_start();
  }
}

void accept_invitation() {
  learn_address_of_pager(mpager_invitation.address, mpager_invitation.is_below_reaper);
  shim_path = mpager_invitation.shim_path;
}

// The pager adopts the memory once the program is running again.
protocol::Invitation::Outcome join_running_program() {
  using Outcome = protocol::Invitation::Outcome;
  if (is_under_pager()) {
    return Outcome::kPagedAlready;
  }
  accept_invitation();
  int is_reaper = 0;
  sys(SYS_prctl, PR_GET_CHILD_SUBREAPER, &is_reaper);
  inherited.is_below_reaper |= is_reaper != 0;
  inherited.is_latecomer = true;
  const bool is_first = inherited.process == nullptr;
  if ((!is_first || map_private_pages()) && start_afresh() && come_under_pager()) {
    return Outcome::kStarted;
  }
  if (is_first && inherited.process != nullptr) {
    agent::unmap_memory(own_agent());
    sys(SYS_munmap, std::exchange(inherited.process, nullptr), kOwnPagesBytes);
  }
  inherited.run = nullptr;
  return Outcome::kFailed;
}

}  // namespace
}  // namespace mpager::shim

void mpager_start_injected() {
  using namespace mpager::shim;
  if (mpager_invitation.resume_at == 0) {
    sys(SYS_getpid, mpager::protocol::Invitation::kEndOfStart, join_running_program());
    __builtin_trap();  // the pager has put the thread back where it was
  }
  accept_invitation();
  if (come_under_pager()) {
    adopt_if_large(mpager_invitation.arrays_start, mpager_invitation.arrays_end);
  } else {
    report_failed_start();
  }
}

// AddressSanitizer otherwise refuses to start behind another library.
EXPORTED const char* __asan_default_options() { return "verify_asan_link_order=0"; }
