// The shim is preloaded into every program that `mpager run` starts. It is linked to start before
// every other library, since their constructors may start threads.
#include <link.h>

#include <cstring>
#include <span>

#include "userspace/protocol/escape.hpp"
#include "userspace/shim/hooks/hooks.hpp"
#include "userspace/shim/libc/c_library.hpp"
#include "userspace/shim/libc/interposing.hpp"
#include "userspace/shim/redirect.hpp"

// The linker defines these.
extern "C" [[gnu::visibility("hidden")]] mpager::shim::OriginalSymbol __start_original_functions[],
    __stop_original_functions[];

namespace mpager::shim {
namespace {

// A failure would leave an error for the program's dlerror.
void look_up_original_functions() {
  const CLibrary library(_r_debug.r_map);
  for (OriginalSymbol& symbol : std::span(__start_original_functions, __stop_original_functions)) {
    if (library.find(symbol.name) != 0) {
      symbol.look_up();
    }
  }
}

bool learn_address_of_pager(char** environment) {
  for (; *environment != nullptr; ++environment) {
    const char* address = value_of(*environment, protocol::kVariable);
    if (address != nullptr && std::strlen(address) >= 2 * protocol::kNameLength) {
      protocol::copy_name(inherited.socket_name, address);
      protocol::copy_name(inherited.secret, address + protocol::kNameLength);
      inherited.is_below_reaper = address[2 * protocol::kNameLength] == protocol::kReaperMark;
      return true;
    }
  }
  return false;
}

void learn_own_path() {
  for (const link_map* object = _r_debug.r_map; object != nullptr; object = object->l_next) {
    shim_path = object->l_ld == _DYNAMIC ? object->l_name : shim_path;
  }
}

// The state, the private pages and one more, which keeps those from merging with managed memory.
bool map_private_pages() {
  const uint64_t pages = map_own_memory((protocol::kPrivatePages + 2) * kPage, MADV_WIPEONFORK);
  static_assert(sizeof(Process) <= kPage);
  inherited.process = reinterpret_cast<Process*>(pages);
  inherited.private_pages = pages + kPage;
  return pages != 0;
}

// A small range is not worth a call at every exec.
void adopt_if_large(uint64_t start, uint64_t end) {
  if (end >= start + 64 * kPage) {
    call_pager(protocol::Call::kAdopt, start, end - start);
  }
}

// Only the loader has run so far. Its anonymous memory is each object's static arrays, and the main
// thread's thread-local ones. The survey would find them only after they had passed the budget.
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

bool come_under_pager() {
  learn_own_path();
  if (!map_private_pages() || !redirect_c_library() || !attach()) {
    return false;
  }
  ::dl_iterate_phdr(adopt_static_arrays, nullptr);
  prepare_core_dumps();
  return true;
}

// A process that cannot be managed runs on as it would natively.
__attribute__((constructor)) void start(int /*count*/, char** /*arguments*/, char** environment) {
  look_up_original_functions();
  if (learn_address_of_pager(environment) && !come_under_pager()) {
    ProgramFile(AT_FDCWD, "/proc/self/exe")
        .report(protocol::EscapeCause::kNoAgent, inherited.socket_name, inherited.secret);
  }
}

}  // namespace
}  // namespace mpager::shim

// AddressSanitizer otherwise refuses to start behind another library.
EXPORTED const char* __asan_default_options() { return "verify_asan_link_order=0"; }
