// System calls that mpager cannot redirect, like those of code that is made at run time.
#pragma once

#include "userspace/os/arch/system_call.hpp"

namespace workload {

// Returns the result, or minus the errno. The `cld` leaves a jump no place.
template <typename... Arguments>
long raw_call(long number, Arguments... arguments) {
  const long words[6] = {(long)arguments...};
  register long r10 asm("r10") = words[3];
  register long r8 asm("r8") = words[4];
  register long r9 asm("r9") = words[5];
  asm volatile("cld; syscall"
               : "+a"(number)
               : "D"(words[0]), "S"(words[1]), "d"(words[2]), "r"(r10), "r"(r8), "r"(r9)
               : "rcx", "r11", "memory");
  return number;
}

}  // namespace workload
