// How a thread of the program gets into the shim, and out again.
#pragma once

#include <cstdint>

#include "userspace/os/arch/machine.hpp"

namespace mpager::arch {

// The registers of a thread that is about to make a system call. It goes on with what they hold.
struct TrappedCall {
  // The thread then skips the call.
  void answer(long result) {
    number = result;
    instruction += kSystemCall.size();
  }

  long number;
  long arguments[6];
  uint64_t instruction;
  uint64_t stack;
};

// Calls `body(argument)` on another stack.
inline void call_on_stack(uint64_t top, void (*body)(void*), void* argument) {
  asm volatile("mov %%rsp, %%rbx; mov %[top], %%rsp; call *%[body]; mov %%rbx, %%rsp"
               : "+D"(argument), [top] "+S"(top), [body] "+a"(body)
               :
               : "rbx", "rcx", "rdx", "r8", "r9", "r10", "r11", "memory", "cc");
}

// Where a signal handler returns to. Debuggers know it by these very bytes.
[[gnu::naked]] inline void return_from_signal() { asm("movq $15, %rax; syscall"); }

}  // namespace mpager::arch

// Defines `name`, which a Handover leads to. If the call's number is below 512, and its byte in
// `table` is set, it calls `handler(TrappedCall&)`, which must use general registers only.
// Otherwise it uses no stack.
#define MPAGER_CALL_ENTRY(name, table, handler)                                               \
  asm(".pushsection .text; .globl " #name "; .hidden " #name "; .type " #name                 \
      ", @function\n" #name                                                                   \
      ": .cfi_startproc; .cfi_def_cfa %rsp, 0; .cfi_register %rip, %rcx\n"                    \
      "cmp $512, %rax; jae 1f; lea " #table                                                   \
      "(%rip), %r11; cmpb $0, (%r11, %rax); jne 2f\n"                                         \
      "1: jmp *%rcx\n"                                                                        \
      "2: mov %rsp, %r11; .cfi_def_cfa %r11, 0; lea -128(%rsp), %rsp; push %r11; push %rcx\n" \
      "push %r9; push %r8; push %r10; push %rdx; push %rsi; push %rdi; push %rax\n"           \
      "push %rbp; mov %rsp, %rbp\n"                                                           \
      ".cfi_def_cfa %rbp, 208; .cfi_offset %rbp, -208; .cfi_offset %rip, -144\n"              \
      "lea 8(%rsp), %rdi; and $-16, %rsp; call " #handler                                     \
      "; leave; .cfi_undefined %rip\n"                                                        \
      "pop %rax; pop %rdi; pop %rsi; pop %rdx; pop %r10; pop %r8; pop %r9; pop %rcx\n"        \
      "pop %rsp; jmp *%rcx; .cfi_endproc; .size " #name ", . - " #name "; .popsection")

// Defines `name`, which runs `start()` on a stack of its own. If that returns, `resume` holds a new
// program's entry point and stack, and it is entered as the kernel would enter it.
#define MPAGER_INJECTED_ENTRY(name, start, resume)                                     \
  asm(".lcomm " #name                                                                  \
      "_stack, 16384\n"                                                                \
      ".pushsection .text; .globl " #name "; .hidden " #name "\n" #name ": lea " #name \
      "_stack + 16384(%rip), %rsp; and $-16, %rsp; cld\n"                              \
      "call " #start "; mov " #resume                                                  \
      " + 8(%rip), %rsp\n"                                                             \
      ".irp r, eax, ecx, edx, esi, edi, r8d, r9d, r10d, r11d; xor %\\r, %\\r; .endr\n" \
      "jmp *" #resume "(%rip); .popsection")
