#pragma once

#include <elf.h>

#include <span>
#include <string>
#include <vector>

namespace mpager {

// Reads a 64-bit ELF file, which may be damaged or change meanwhile. What is missing reads as
// empty.
class ElfFile {
 public:
  struct Section : Elf64_Shdr {
    std::string name;
  };

  // It borrows the descriptor. Each read throws if the system refuses it.
  explicit ElfFile(int fd);

  uint64_t entry() const { return header_.e_entry; }
  std::vector<Elf64_Phdr> segments() const {
    return read<Elf64_Phdr>(header_.e_phoff, header_.e_phnum);
  }
  std::vector<Section> sections() const;

  // Returns the part that was filled.
  std::span<uint8_t> read_into(std::span<uint8_t> buffer, uint64_t offset) const;
  template <typename Record>
  std::vector<Record> read(uint64_t offset, size_t count) const {
    std::vector<Record> records(count);
    const std::span bytes(reinterpret_cast<uint8_t*>(records.data()), count * sizeof(Record));
    records.resize(read_into(bytes, offset).size() / sizeof(Record));
    return records;
  }

 private:
  int fd_;
  Elf64_Ehdr header_{};
};

}  // namespace mpager
