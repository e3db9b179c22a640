#include "userspace/code/elf_file.hpp"

#include <unistd.h>

#include <algorithm>
#include <cstring>

#include "common/base/error.hpp"
#include "userspace/os/arch/machine.hpp"

namespace mpager {

ElfFile::ElfFile(int fd) : fd_(fd) {
  for (const Elf64_Ehdr& header : read<Elf64_Ehdr>(0, 1)) {
    if (std::memcmp(header.e_ident, ELFMAG, SELFMAG) == 0 && arch::is_native(header)) {
      header_ = header;
    }
  }
}

std::vector<ElfFile::Section> ElfFile::sections() const {
  constexpr uint64_t kMostNameBytes = 1 << 16;
  const std::vector headers = read<Elf64_Shdr>(header_.e_shoff, header_.e_shnum);
  if (header_.e_shstrndx >= headers.size()) {
    return {};
  }
  const Elf64_Shdr& table = headers[header_.e_shstrndx];
  std::vector names = read<char>(table.sh_offset, std::min(table.sh_size, kMostNameBytes));
  names.push_back('\0');
  std::vector<Section> sections;
  sections.reserve(headers.size());
  for (const Elf64_Shdr& header : headers) {
    sections.push_back({header, &names[std::min<size_t>(header.sh_name, names.size() - 1)]});
  }
  return sections;
}

std::span<uint8_t> ElfFile::read_into(std::span<uint8_t> buffer, uint64_t offset) const {
  size_t done = 0;
  for (ssize_t more = 1; done < buffer.size() && more > 0; done += more) {
    more = TEMP_FAILURE_RETRY(
        ::pread(fd_, &buffer[done], buffer.size() - done, static_cast<off_t>(offset + done)));
    if (more < 0) {
      throw_errno("cannot read code from a file");
    }
  }
  return buffer.first(done);
}

}  // namespace mpager
