#include "userspace/inject/shim_image.hpp"

#include <cstring>

#include "common/base/error.hpp"
#include "userspace/code/elf_file.hpp"
#include "userspace/os/arch/system_call.hpp"
#include "userspace/protocol/protocol.hpp"

namespace mpager {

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
  const std::vector<ElfFile::Section> sections = file.sections();
  for (const ElfFile::Section& section : sections) {
    invitation_ = section.name == protocol::kInvitationSection ? section.sh_addr : invitation_;
    const size_t count = section.sh_type == SHT_RELA ? section.sh_size / sizeof(Elf64_Rela) : 0;
    for (const Elf64_Rela& relocation : file.read<Elf64_Rela>(section.sh_offset, count)) {
      // Those that it does not define itself are weak, and stay null.
      const uint64_t index = ELF64_R_SYM(relocation.r_info);
      const uint64_t at = sections.at(section.sh_link).sh_offset + index * sizeof(Elf64_Sym);
      const Elf64_Sym symbol = index == 0 ? Elf64_Sym{} : file.read<Elf64_Sym>(at, 1).at(0);
      if (index == 0 || symbol.st_shndx != SHN_UNDEF) {
        pointers_.push_back({relocation.r_offset, symbol.st_value + relocation.r_addend});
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
