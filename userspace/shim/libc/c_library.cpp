#include "userspace/shim/libc/c_library.hpp"

#include <fcntl.h>

#include <algorithm>
#include <cstring>

#include "userspace/os/arch/machine.hpp"
#include "userspace/os/arch/system_call.hpp"

namespace mpager::shim {
namespace {

using namespace raw;

constexpr uint64_t kCallerBytesSearched = 2048;
constexpr uint16_t kOldVersion = 0x8000;

// Writing through /proc works where a policy forbids writable code.
bool write_through_proc(uint64_t address, const void* code, size_t bytes) {
  const long memory = sys(SYS_open, "/proc/self/mem", O_WRONLY | O_CLOEXEC);
  const long written = sys(SYS_pwrite64, memory, code, bytes, address);
  sys(SYS_close, memory);
  return written == static_cast<long>(bytes);
}

template <typename Entry>
const Entry* table_of(const link_map& object, int64_t tag) {
  for (const Elf64_Dyn* entry = object.l_ld; entry->d_tag != DT_NULL; ++entry) {
    if (entry->d_tag == tag) {
      const uint64_t address = entry->d_un.d_ptr;  // the loader relocates only some
      return reinterpret_cast<Entry*>(address < object.l_addr ? address + object.l_addr : address);
    }
  }
  return nullptr;
}

uint64_t find_in(const link_map& object, const char* name) {
  const auto* table = table_of<uint32_t>(object, DT_GNU_HASH);
  if (table == nullptr) {
    return 0;
  }
  uint32_t hash = 5381;
  for (const char* letter = name; *letter != '\0'; ++letter) {
    hash = 33 * hash + *letter;
  }
  const uint32_t* buckets = table + 4 + 2 * table[2];
  const uint32_t* hashes = buckets + table[0] - table[1];
  const auto* symbols = table_of<Elf64_Sym>(object, DT_SYMTAB);
  const auto* versions = table_of<uint16_t>(object, DT_VERSYM);
  for (uint32_t index = buckets[hash % table[0]]; index != 0;
       index = (hashes[index] & 1) != 0 ? 0 : index + 1) {
    if ((hashes[index] ^ hash) <= 1 &&
        (versions == nullptr || (versions[index] & kOldVersion) == 0) &&
        std::strcmp(table_of<char>(object, DT_STRTAB) + symbols[index].st_name, name) == 0) {
      return object.l_addr + symbols[index].st_value;
    }
  }
  return 0;
}

}  // namespace

CLibrary::CLibrary(const link_map* object) : object_(object) {
  while (object_->l_prev != nullptr) {
    object_ = object_->l_prev;
  }
  while (object_ != nullptr && find_in(*object_, "gnu_get_libc_version") == 0) {
    object_ = object_->l_next;
  }
}

CLibrary::~CLibrary() {
  if (writable_end_ != 0) {
    sys(SYS_mprotect, writable_start_, writable_end_ - writable_start_, PROT_READ | PROT_EXEC);
  }
}

uint64_t CLibrary::find(const char* name) const {
  return object_ != nullptr ? find_in(*object_, name) : 0;
}

bool CLibrary::overwrite(uint64_t address, const void* code, size_t bytes) {
  if (address < writable_start_ || address + bytes > writable_end_) {
    const uint64_t start = std::min(writable_start_, address & ~(kPage - 1));
    const uint64_t end = std::max(writable_end_, round_up(address + bytes));
    if (failed(sys(SYS_mprotect, start, end - start, PROT_READ | PROT_WRITE | PROT_EXEC))) {
      return write_through_proc(address, code, bytes);
    }
    writable_start_ = start;
    writable_end_ = end;
  }
  std::memcpy(reinterpret_cast<void*>(address), code, bytes);
  return true;
}

// The shortest of the functions is 32 bytes.
bool CLibrary::write_jump(uint64_t entry, uint64_t target) {
  const auto jump = arch::jump_to(target);
  return entry != 0 && (std::memcmp(reinterpret_cast<void*>(entry), &jump, sizeof jump) == 0 ||
                        overwrite(entry, &jump, sizeof jump));
}

bool CLibrary::redirect_calls(uint64_t caller, uint64_t callee, uint64_t replacement) {
  bool has_redirected = false;
  for (uint64_t site = caller; callee != 0 && site < caller + kCallerBytesSearched; ++site) {
    if (reinterpret_cast<const arch::Call*>(site)->reaches(site, callee)) {
      const arch::Call call(site, replacement);
      if (!call.reaches(site, replacement) || !overwrite(site, &call, sizeof call)) {
        return false;
      }
      has_redirected = true;
    }
  }
  return has_redirected;
}

}  // namespace mpager::shim
