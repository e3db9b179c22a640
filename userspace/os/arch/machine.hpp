// x86-64 as the kernel names it, and instructions that must be exactly these.
#pragma once

#include <elf.h>
#include <linux/audit.h>
#include <ucontext.h>

#include <array>
#include <cstdint>
#include <cstring>

namespace mpager::arch {

inline constexpr uint32_t kAuditArch = AUDIT_ARCH_X86_64;
inline constexpr uint16_t kElfMachine = EM_X86_64;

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

// The code of `endbr64; movabs $target, %rax; jmp *%rax`.
inline std::array<uint8_t, 16> jump_to(uint64_t target) {
  std::array<uint8_t, 16> code{0xF3, 0x0F, 0x1E, 0xFA, 0x48, 0xB8, 0,    0,
                               0,    0,    0,    0,    0,    0,    0xFF, 0xE0};
  std::memcpy(&code[6], &target, sizeof target);
  return code;
}

// The code of `call target`, if it stands at `site`.
struct [[gnu::packed, gnu::may_alias]] Call {
  Call(uint64_t site, uint64_t target)
      : distance(static_cast<int32_t>(target - site - sizeof(Call))) {}
  bool reaches(uint64_t site, uint64_t target) const {
    return opcode == kOpcode && site + sizeof(Call) + distance == target;
  }

  static constexpr uint8_t kOpcode = 0xE8;
  uint8_t opcode = kOpcode;
  int32_t distance;
};

}  // namespace mpager::arch
