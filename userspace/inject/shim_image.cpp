#include "userspace/inject/shim_image.hpp"

#include <cstring>

#include "common/base/error.hpp"
#include "userspace/code/elf_file.hpp"
#include "userspace/os/arch/machine.hpp"
#include "userspace/os/arch/system_call.hpp"
#include "userspace/protocol/protocol.hpp"

namespace mpager {

// The shim's only other relocations are those of weak symbols, which stay null.
ShimImage::ShimImage(int fd) {
  const ElfFile file(fd);
  entry_ = file.entry();
  bool is_whole = true;
  for (const Elf64_Phdr& segment : file.segments()) {
    if (segment.p_type != PT_LOAD) {
      continue;
    }
    bytes_.resize(segment.p_vaddr + segment.p_filesz);
    is_whole &=
        file.read_into(std::span(bytes_).subspan(segment.p_vaddr), segment.p_offset).size() ==
        segment.p_filesz;
    if ((segment.p_flags & PF_X) != 0) {
      code_start_ = segment.p_vaddr;
      code_bytes_ = segment.p_filesz;
    } else if ((segment.p_flags & PF_W) != 0 && data_start_ == 0) {
      data_start_ = segment.p_vaddr / raw::kPage * raw::kPage;
    }
    end_ = raw::round_up(segment.p_vaddr + segment.p_memsz);
  }
  for (const ElfFile::Section& section : file.sections()) {
    invitation_ = section.name == protocol::kInvitationSection ? section.sh_addr : invitation_;
    const size_t count = section.sh_type == SHT_RELA ? section.sh_size / sizeof(Elf64_Rela) : 0;
    for (const Elf64_Rela& relocation : file.read<Elf64_Rela>(section.sh_offset, count)) {
      if (ELF64_R_TYPE(relocation.r_info) == arch::kRelativeRelocation) {
        pointers_.push_back({relocation.r_offset, static_cast<uint64_t>(relocation.r_addend)});
      }
    }
  }
  if (!is_whole || entry_ == 0 || invitation_ == 0) {
    throw Error("libmpager-shim.so is damaged, or of another version; install mpager again");
  }
}

std::vector<uint8_t> ShimImage::placed_at(uint64_t address) const {
  std::vector<uint8_t> placed = bytes_;
  for (const auto& [offset, target] : pointers_) {
    const uint64_t pointer = address + target;
    std::memcpy(&placed.at(offset), &pointer, sizeof pointer);
  }
  return placed;
}

}  // namespace mpager
