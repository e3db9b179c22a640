#include "userspace/shim/libc/interposing.hpp"

#include <cstdint>
#include <string_view>

// Each loader names its list in its own way.
#pragma weak _r_debug
extern "C" [[gnu::weak, gnu::visibility("default")]] r_debug* _dl_debug_addr;

namespace mpager::shim {
namespace {

constexpr uint16_t kOldVersion = 0x8000;

constinit Original<int*> errno_location("__errno_location");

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

uint64_t find_in(const link_map& object, std::string_view name) {
  const auto* table = table_of<uint32_t>(object, DT_GNU_HASH);
  if (table == nullptr) {
    return 0;
  }
  uint32_t hash = 5381;
  for (const char letter : name) {
    hash = 33 * hash + letter;
  }
  const uint32_t* buckets = table + 4 + 2 * table[2];
  const uint32_t* hashes = buckets + table[0] - table[1];
  const auto* symbols = table_of<Elf64_Sym>(object, DT_SYMTAB);
  const auto* versions = table_of<uint16_t>(object, DT_VERSYM);
  for (uint32_t index = buckets[hash % table[0]]; index != 0;
       index = (hashes[index] & 1) != 0 ? 0 : index + 1) {
    if ((hashes[index] ^ hash) <= 1 && symbols[index].st_shndx != SHN_UNDEF &&
        (versions == nullptr || (versions[index] & kOldVersion) == 0) &&
        table_of<char>(object, DT_STRTAB) + symbols[index].st_name == name) {
      return object.l_addr + symbols[index].st_value;
    }
  }
  return 0;
}

}  // namespace

bool is_loaded_by_glibc() { return &_r_debug != nullptr; }

const link_map* own_link_map() {
  const link_map* object = is_loaded_by_glibc()         ? _r_debug.r_map
                           : &_dl_debug_addr != nullptr ? _dl_debug_addr->r_map
                                                        : nullptr;
  while (object != nullptr && object->l_ld != _DYNAMIC) {
    object = object->l_next;
  }
  return object;
}

void* find_original(const char* name) {
  uint64_t found = 0;
  for (const link_map* object = own_link_map();
       found == 0 && object != nullptr && (object = object->l_next) != nullptr;) {
    found = find_in(*object, name);
  }
  return reinterpret_cast<void*>(found);
}

int& library_error() { return *errno_location(); }

}  // namespace mpager::shim
