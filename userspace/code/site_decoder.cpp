#include "userspace/code/site_decoder.hpp"

#include <Zydis/Zydis.h>
#include <emmintrin.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <functional>
#include <numeric>
#include <vector>

#include "userspace/os/arch/machine.hpp"

namespace mpager {
namespace {

using Code = std::span<const uint8_t>;
using protocol::CallSite;

constexpr size_t kJumpBytes = sizeof(arch::Jump);
constexpr std::array kArgumentRegisters{ZYDIS_REGISTER_RDI, ZYDIS_REGISTER_RSI, ZYDIS_REGISTER_RDX,
                                        ZYDIS_REGISTER_R10};

const ZydisDecoder& decoder() {
  static const ZydisDecoder instance = [] {
    ZydisDecoder made;
    ZydisDecoderInit(&made, ZYDIS_MACHINE_MODE_LONG_64, ZYDIS_STACK_WIDTH_64);
    return made;
  }();
  return instance;
}

struct Instruction : ZydisDecodedInstruction {
  bool decode(Code code, size_t index) {
    at = index;
    return index < code.size() &&
           ZYAN_SUCCESS(ZydisDecoderDecodeInstruction(&decoder(), &context, &code[index],
                                                      code.size() - index, this));
  }
  std::array<ZydisDecodedOperand, ZYDIS_MAX_OPERAND_COUNT> operands() const {
    std::array<ZydisDecodedOperand, ZYDIS_MAX_OPERAND_COUNT> all{};
    ZydisDecoderDecodeOperands(&decoder(), &context, this, all.data(), operand_count);
    return all;
  }

  size_t end() const { return at + length; }
  std::optional<size_t> target() const {
    return raw.imm[0].is_relative != 0 ? std::optional(end() + raw.imm[0].value.s) : std::nullopt;
  }
  bool is_relative() const { return (attributes & ZYDIS_ATTRIB_IS_RELATIVE) != 0; }
  bool is_nop() const { return mnemonic == ZYDIS_MNEMONIC_NOP; }
  bool falls_through() const {
    return meta.category != ZYDIS_CATEGORY_UNCOND_BR && meta.category != ZYDIS_CATEGORY_RET &&
           meta.category != ZYDIS_CATEGORY_INTERRUPT;
  }
  // The loader may still write to a 64-bit constant.
  bool can_move() const {
    constexpr std::array kPlain{
        ZYDIS_CATEGORY_DATAXFER, ZYDIS_CATEGORY_LOGICAL, ZYDIS_CATEGORY_BINARY,
        ZYDIS_CATEGORY_SHIFT,    ZYDIS_CATEGORY_CMOV,    ZYDIS_CATEGORY_SETCC,
        ZYDIS_CATEGORY_PUSH,     ZYDIS_CATEGORY_POP,     ZYDIS_CATEGORY_CONVERT};
    return raw.imm[0].size < 64 && (mnemonic == ZYDIS_MNEMONIC_LEA || is_nop() ||
                                    std::ranges::count(kPlain, meta.category) > 0);
  }

  size_t at;
  ZydisDecoderContext context;
};

// One of any 15 adjacent bytes starts an instruction. So where the readings from all of them have
// met, one starts for certain.
size_t first_certain_instruction(Code code, size_t from) {
  uint32_t starts = (1U << ZYDIS_MAX_INSTRUCTION_LENGTH) - 1;  // a bit for each byte from `from` on
  for (Instruction instruction; starts > 1; ++from, starts >>= 1) {
    if ((starts & 1) != 0 && instruction.decode(code, from)) {
      starts |= 1U << instruction.length;
    }
  }
  return starts == 1 ? from : code.size();
}

class Neighbourhood {
 public:
  // False unless an instruction starts at `at`.
  bool read(Code code, size_t from, size_t at) {
    before_.clear();
    before_.reserve(at - std::min(at, from));
    for (; from < at; from = before_.back().end()) {
      if (!before_.emplace_back().decode(code, from)) {
        return false;
      }
    }
    return from == at && !before_.empty();
  }

  // Leaves out what a jump into the last instructions skips, as one into a loop does.
  bool follow_jump() {
    for (const Instruction& target : movable()) {
      const auto jump = std::ranges::find_if(before_, [&](const Instruction& instruction) {
        return instruction.mnemonic == ZYDIS_MNEMONIC_JMP && instruction.target() == target.at;
      });
      if (jump != before_.end()) {
        before_.erase(jump, std::ranges::find(before_, target.at, &Instruction::at));
        return true;
      }
    }
    return false;
  }

  // The constant that the code before puts in the register. One that neither starts nor ends a
  // function is taken to keep its value across a loop.
  std::optional<uint64_t> constant_in(ZydisRegister wanted) const {
    for (auto last = before_.rbegin(); last != before_.rend(); ++last) {
      const bool is_result = wanted == ZYDIS_REGISTER_RAX;
      if (last->falls_through() ? is_result && (last->meta.category == ZYDIS_CATEGORY_CALL ||
                                                last->meta.category == ZYDIS_CATEGORY_SYSCALL)
                                : is_result || std::ranges::count(kArgumentRegisters, wanted) > 0) {
        break;
      }
      if (last->mnemonic == ZYDIS_MNEMONIC_POP && !is_result) {
        continue;
      }
      const auto operands = last->operands();
      if (std::ranges::none_of(operands, [&](const ZydisDecodedOperand& operand) {
            return (operand.actions & ZYDIS_OPERAND_ACTION_MASK_WRITE) != 0 &&
                   register_of(operand) == wanted;
          })) {
        continue;
      }
      const ZydisRegister source = register_of(operands[1]);
      const bool is_move = last->mnemonic == ZYDIS_MNEMONIC_MOV && last->operand_width >= 32;
      if (is_move && operands[1].type == ZYDIS_OPERAND_TYPE_IMMEDIATE) {
        return operands[1].imm.value.u;
      }
      if (last->mnemonic == ZYDIS_MNEMONIC_XOR && last->operand_width >= 32 && source == wanted) {
        return 0;
      }
      if (!is_move || source == ZYDIS_REGISTER_NONE) {
        break;
      }
      wanted = source;
    }
    return std::nullopt;
  }

  // Those just before the call that could run elsewhere, last first.
  std::vector<Instruction> movable() const {
    std::vector<Instruction> run;
    size_t bytes = 0;
    for (auto last = before_.rbegin(); last != before_.rend() && last->can_move() &&
                                       (bytes += last->length) <= sizeof(CallSite::code);
         ++last) {
      run.push_back(*last);
    }
    return run;
  }

  bool ends_with_long_instruction() const { return before_.back().length >= kJumpBytes; }

  // A thread may unmap its own stack and then end, with no stack in between.
  bool follows_call(size_t moved) const {
    return moved < before_.size() &&
           before_[before_.size() - moved - 1].mnemonic == ZYDIS_MNEMONIC_SYSCALL;
  }

  struct Branches {
    bool lead_into(size_t first, size_t end) const {
      return std::ranges::any_of(targets, [&](size_t at) { return at >= first && at < end; });
    }

    std::vector<size_t> targets;
    bool has_table = false;  // whose targets are not known
  };
  Branches branches(Code code) const {
    Branches found;
    bool has_looked_up = false;
    const auto note = [&](const Instruction& instruction) {
      const bool looks_up =
          instruction.mnemonic == ZYDIS_MNEMONIC_ADD || instruction.raw.sib.scale > 0;
      if (const std::optional<size_t> target = instruction.target()) {
        found.targets.push_back(*target);
      } else if (instruction.mnemonic == ZYDIS_MNEMONIC_JMP) {
        found.has_table |= looks_up || has_looked_up;
      }
      has_looked_up = looks_up;
    };
    std::ranges::for_each(before_, note);
    const size_t call = before_.back().end();
    Instruction next;
    for (size_t at = call; at < call + kSiteMargin / 2 && next.decode(code, at); at = next.end()) {
      note(next);
    }
    return found;
  }

 private:
  static ZydisRegister register_of(const ZydisDecodedOperand& operand) {
    return operand.type == ZYDIS_OPERAND_TYPE_REGISTER
               ? ZydisRegisterGetLargestEnclosing(ZYDIS_MACHINE_MODE_LONG_64, operand.reg.value)
               : ZYDIS_REGISTER_NONE;
  }

  std::vector<Instruction> before_;
};

// Most sites are settled by their last instruction, and decoding takes far longer.
bool is_plainly_unhooked(Code code, size_t at) {
  constexpr uint8_t kMoveToEax = 0xB8;
  uint32_t number = 0;
  return at >= 5 && code[at - 5] == kMoveToEax &&
         (std::memcpy(&number, &code[at - 4], sizeof number), !protocol::is_hooked(number));
}

// glibc's and musl's end with `mov %r11, 8(%rsp)`. They cancel a thread only if a signal finds it
// between their first instruction and the call.
bool is_cancellation_point(Code code, size_t at) {
  constexpr std::array<uint8_t, 5> kEnding{0x4C, 0x89, 0x5C, 0x24, 0x08};
  return at >= kEnding.size() &&
         std::ranges::equal(code.subspan(at - kEnding.size(), kEnding.size()), kEnding);
}

// Constants can lie among code. They hardly ever read as this, as a call with arguments does.
bool loads_whole_register(const std::vector<Instruction>& run) {
  return std::ranges::any_of(run, [](const Instruction& instruction) {
    return instruction.mnemonic == ZYDIS_MNEMONIC_MOV && instruction.operand_width == 64;
  });
}

size_t bytes_of(const std::vector<Instruction>& run,
                std::vector<Instruction>::const_iterator first) {
  return std::accumulate(run.begin(), first + 1, size_t{0},
                         [](size_t bytes, const Instruction& next) { return bytes + next.length; });
}

// Replacing one long instruction is always safe, but misses paths that join after it.
auto place_for_jump(const std::vector<Instruction>& run, const Neighbourhood::Branches& branches) {
  const size_t call = run.front().end();
  const auto single = std::ranges::find_if(
      run, [](const Instruction& instruction) { return instruction.length >= kJumpBytes; });
  if (single != run.end() && !branches.lead_into(single->end(), call + 1)) {
    return single;
  }
  const auto several = std::ranges::find_if(
      run, [&](const Instruction& instruction) { return call - instruction.at >= kJumpBytes; });
  // Padding may come before a function, whose callers are not known.
  if (several < single && !branches.has_table && call - several->at == bytes_of(run, several) &&
      !branches.lead_into(several->at + 1, several->at + kJumpBytes) &&
      std::none_of(run.begin(), several + 1, std::mem_fn(&Instruction::is_nop))) {
    return several;
  }
  return single;
}

bool is_ruled_out(const Neighbourhood& near, std::optional<uint64_t> number) {
  const auto argument = [&](int index) { return near.constant_in(kArgumentRegisters.at(index)); };
  return number && !(protocol::is_hooked(*number) && protocol::may_matter(*number, argument));
}

std::optional<DecodedSite> site_in(const Neighbourhood& near, Code code) {
  const std::optional<uint64_t> number = near.constant_in(ZYDIS_REGISTER_RAX);
  const std::vector<Instruction> run = near.movable();
  if (is_ruled_out(near, number) || run.empty() || (!number && !loads_whole_register(run)) ||
      (number.value_or(SYS_exit) == SYS_exit && near.follows_call(run.size()))) {
    return std::nullopt;
  }
  const auto first =
      near.ends_with_long_instruction() ? run.begin() : place_for_jump(run, near.branches(code));
  if (first == run.end()) {
    return std::nullopt;
  }
  CallSite site{.address = first->at,
                .call = run.front().end(),
                .number = static_cast<uint16_t>(number.value_or(CallSite::kAnyCall)),
                .displacement_at = first->is_relative() ? first->raw.disp.offset : uint8_t{0}};
  std::for_each(std::make_reverse_iterator(first + 1), run.rend(), [&](const Instruction& moved) {
    std::memcpy(site.code + site.bytes, &code[moved.at], moved.length);
    site.bytes += moved.length;
  });
  return DecodedSite{site, first->length < kJumpBytes};
}

}  // namespace

std::optional<DecodedSite> decode_site(Code code, size_t at, bool starts_whole) {
  if (is_plainly_unhooked(code, at) || is_cancellation_point(code, at)) {
    return std::nullopt;
  }
  Neighbourhood near;
  const auto read_back = [&](size_t bytes) {
    const size_t from = at - std::min(at, bytes);
    return near.read(code, from == 0 && starts_whole ? 0 : first_certain_instruction(code, from),
                     at);
  };
  // A short look settles most.
  if (const std::optional<uint64_t> number =
          read_back(kSiteMargin / 6) ? near.constant_in(ZYDIS_REGISTER_RAX) : std::nullopt) {
    if (is_ruled_out(near, number)) {
      return std::nullopt;
    }
    if (near.ends_with_long_instruction()) {
      return site_in(near, code);
    }
  }
  if (!read_back(kSiteMargin)) {
    return std::nullopt;
  }
  const std::optional<DecodedSite> site = site_in(near, code);
  return site || !near.follow_jump() ? site : site_in(near, code);
}

// Sixteen bytes at a time, since this reads a whole program.
std::vector<int64_t> distant_targets(Code code) {
  std::vector<int64_t> targets;
  const auto load = [&](size_t at, uint8_t mask) {
    __m128i bytes;
    std::memcpy(&bytes, &code[at], sizeof bytes);
    return _mm_and_si128(bytes, _mm_set1_epi8(static_cast<char>(mask)));
  };
  const auto are = [&](size_t at, uint8_t mask, uint8_t value) {
    return static_cast<unsigned>(
        _mm_movemask_epi8(_mm_cmpeq_epi8(load(at, mask), _mm_set1_epi8(static_cast<char>(value)))));
  };
  constexpr size_t kStep = sizeof(__m128i);
  for (size_t next = 1; code.size() > kStep + kJumpBytes && next + kJumpBytes <= code.size();
       next += kStep) {
    const size_t at = std::min(next, code.size() - kStep - kJumpBytes + 1);
    // A call or a jump, or else a conditional jump.
    for (unsigned opcodes = are(at, 0xFE, 0xE8) | (are(at - 1, 0xFF, 0x0F) & are(at, 0xF0, 0x80));
         opcodes != 0; opcodes &= opcodes - 1) {
      const size_t opcode = at + std::countr_zero(opcodes);
      int32_t distance = 0;
      std::memcpy(&distance, &code[opcode + 1], sizeof distance);
      targets.push_back(static_cast<int64_t>(opcode + kJumpBytes) + distance);
    }
  }
  return targets;
}

}  // namespace mpager
