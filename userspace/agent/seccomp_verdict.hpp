#pragma once

#include <linux/filter.h>
#include <linux/seccomp.h>

#include <cstdint>
#include <cstring>
#include <span>

namespace mpager::agent {

// What a seccomp filter would answer to a call. A faulty filter kills.
inline uint32_t verdict_of(std::span<const sock_filter> filter, const seccomp_data& call) {
  uint32_t a = 0;
  uint32_t x = 0;
  uint32_t scratch[BPF_MEMWORDS] = {};
  for (size_t at = 0; at < filter.size(); ++at) {
    const auto [code, if_true, if_false, k] = filter[at];
    const uint32_t operand = BPF_SRC(code) == BPF_X ? x : k;
    switch (BPF_CLASS(code)) {
      case BPF_LD:
      case BPF_LDX: {
        uint32_t& target = BPF_CLASS(code) == BPF_LD ? a : x;
        target = BPF_MODE(code) == BPF_MEM   ? scratch[k % BPF_MEMWORDS]
                 : BPF_MODE(code) == BPF_LEN ? sizeof call
                                             : k;
        if (BPF_MODE(code) == BPF_ABS && k <= sizeof call - sizeof target) {
          std::memcpy(&target, reinterpret_cast<const char*>(&call) + k, sizeof target);
        }
        break;
      }
      case BPF_ST:
      case BPF_STX:
        scratch[k % BPF_MEMWORDS] = BPF_CLASS(code) == BPF_ST ? a : x;
        break;
      case BPF_ALU:
        switch (BPF_OP(code)) {
          // clang-format off
          case BPF_ADD: a += operand; break;
          case BPF_SUB: a -= operand; break;
          case BPF_MUL: a *= operand; break;
          case BPF_AND: a &= operand; break;
          case BPF_OR:  a |= operand; break;
          case BPF_XOR: a ^= operand; break;
          case BPF_LSH: a <<= operand % 32; break;
          case BPF_RSH: a >>= operand % 32; break;
          case BPF_NEG: a = -a; break;
          // clang-format on
          default:
            if (operand == 0) {
              return SECCOMP_RET_KILL_THREAD;
            }
            a /= operand;
        }
        break;
      case BPF_JMP: {
        const bool holds = BPF_OP(code) == BPF_JEQ   ? a == operand
                           : BPF_OP(code) == BPF_JGT ? a > operand
                           : BPF_OP(code) == BPF_JGE ? a >= operand
                                                     : (a & operand) != 0;
        at += BPF_OP(code) == BPF_JA ? k : holds ? if_true : if_false;
        break;
      }
      case BPF_RET:
        return BPF_RVAL(code) == BPF_A ? a : k;
      default:
        BPF_MISCOP(code) == BPF_TAX ? x = a : a = x;
    }
  }
  return SECCOMP_RET_KILL_THREAD;
}

}  // namespace mpager::agent
