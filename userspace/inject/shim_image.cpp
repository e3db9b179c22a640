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
    // Only debuggers read what follows, and they know nothing of an injected shim.
    constants_end_ = section.name == ".eh_frame_hdr" ? section.sh_addr : constants_end_;
    invitation_ = section.name == protocol::kInvitationSection ? section.sh_addr : invitation_;
    const size_t count = section.sh_type == SHT_RELA ? section.sh_size / sizeof(Elf64_Rela) : 0;
    for (const Elf64_Rela& relocation : file.read<Elf64_Rela>(section.sh_offset, count)) {
      // Those that it does not define itself are weak, and stay null.
      const uint64_t index = ELF64_R_SYM(relocation.r_info);
      const uint64_t at = sections.at(section.sh_link).sh_offset + index * sizeof(Elf64_Sym);
      std::vector symbols = file.read<Elf64_Sym>(at, 1);
      is_whole &= !symbols.empty();
      const Elf64_Sym symbol = symbols.empty() ? Elf64_Sym{} : symbols.front();
      if (index == 0 || symbol.st_shndx != SHN_UNDEF) {
        pointers_.push_back({relocation.r_offset, symbol.st_value + relocation.r_addend});
      }
    }
  }
  if (!is_whole || entry_ == 0 || invitation_ == 0 || constants_end_ == 0) {
    throw Error("libmpager-shim.so is damaged, or of another version; install mpager again");
  }
}

std::vector<uint8_t> ShimImage::data_for(uint64_t address) const {
  std::vector<uint8_t> placed(bytes_.begin() + static_cast<ptrdiff_t>(data_start_), bytes_.end());
  for (const auto& [offset, target] : pointers_) {
    const uint64_t pointer = address + target;
    std::memcpy(&placed.at(offset - data_start_), &pointer, sizeof pointer);
  }
  return placed;
}

}  // namespace mpager
