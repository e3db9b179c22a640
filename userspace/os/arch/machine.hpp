// x86-64 as the kernel names it, and instructions that must be exactly these.
#pragma once

#include <elf.h>
#include <linux/audit.h>
#include <ucontext.h>

#include <array>
#include <cstddef>
#include <cstdint>

namespace mpager::arch {

inline constexpr uint32_t kAuditArch = AUDIT_ARCH_X86_64;

inline bool is_native(const Elf64_Ehdr& file) {
  return file.e_ident[EI_CLASS] == ELFCLASS64 && file.e_machine == EM_X86_64;
}

// For the context of a signal that a page fault caused.
inline bool is_write_fault(const ucontext_t& at) {
  return (at.uc_mcontext.gregs[REG_ERR] & 2) != 0;
}
inline bool is_fetch_fault(const ucontext_t& at) {
  return (at.uc_mcontext.gregs[REG_ERR] & 16) != 0;
}

// Takes a write fault, and changes nothing.
inline void touch(uint64_t address) {
  asm volatile("lock orb $0, (%0)" : : "r"(address) : "memory", "cc");
}

// Unlike a loop, these are never compiled into a call of memset or memcpy.
inline void fill_bytes(void* target, int byte, size_t bytes) {
  asm volatile("rep stosb" : "+D"(target), "+c"(bytes) : "a"(byte) : "memory");
}
inline void copy_bytes(void* target, const void* source, size_t bytes) {
  asm volatile("rep movsb" : "+D"(target), "+S"(source), "+c"(bytes) : : "memory");
}

inline constexpr std::array<uint8_t, 2> kSystemCall{0x0F, 0x05};

// The code of `jmp target`, if it stands at `site`.
struct [[gnu::packed, gnu::may_alias]] Jump {
  Jump(uint64_t site, uint64_t target)
      : distance(static_cast<int32_t>(target - site - sizeof(Jump))) {}

  static constexpr uint8_t kOpcode = 0xE9;
  uint8_t opcode = kOpcode;
  int32_t distance;
};

// The code of `lea call(%rip), %rcx; movabs $target, %r11; jmp *%r11`, if it stands at `site`. A
// system call would overwrite those two registers anyway.
struct [[gnu::packed, gnu::may_alias]] Handover {
  Handover(uint64_t site, uint64_t call, uint64_t new_target)
      : distance(static_cast<int32_t>(call - site - offsetof(Handover, load_target))),
        target(new_target) {}

  uint8_t load_call[3] = {0x48, 0x8D, 0x0D};
  int32_t distance;
  uint8_t load_target[2] = {0x49, 0xBB};
  uint64_t target;
  uint8_t jump[3] = {0x41, 0xFF, 0xE3};
};

// Unlike `__builtin_thread_pointer`, it works in a thread that has no thread-local storage. It
// needs kHasThreadBase in AT_HWCAP2.
inline constexpr uint64_t kHasThreadBase = 2;
inline uint64_t read_thread_base() {
  uint64_t base = 0;
  asm volatile("rdfsbase %0" : "=r"(base));
  return base;
}

}  // namespace mpager::arch
