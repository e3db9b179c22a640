#include "userspace/code/call_sites.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>

#include <bitset>
#include <cstring>
#include <filesystem>

#include "common/base/error.hpp"
#include "common/system/unique_fd.hpp"
#include "userspace/code/elf_file.hpp"
#include "userspace/code/site_decoder.hpp"
#include "userspace/os/arch/machine.hpp"
#include "userspace/os/proc/process_memory.hpp"

namespace mpager {
namespace {

using protocol::CallSite;

constexpr size_t kPieceBytes = 64 << 10;
constexpr uint64_t kMostBytesOfLargeProgram = 8 << 20;
constexpr size_t kMostFilesKept = 4096;

// The parts of a file that hold code.
class CodeOfFile {
 public:
  explicit CodeOfFile(int fd) : file_(fd) {
    // A segment may hold constants as well, so it serves only where the sections have been removed.
    const std::vector<ElfFile::Section> sections = file_.sections();
    for (const ElfFile::Section& section : sections) {
      is_go_ |= section.name == ".go.buildinfo" || section.name.ends_with(".gopclntab");
      if (section.sh_type == SHT_PROGBITS && (section.sh_flags & SHF_EXECINSTR) != 0) {
        parts_.push_back({section.sh_offset, section.sh_size});
      }
    }
    for (const Elf64_Phdr& segment :
         parts_.empty() ? file_.segments() : std::vector<Elf64_Phdr>()) {
      if (segment.p_type == PT_LOAD && (segment.p_flags & PF_X) != 0) {
        parts_.push_back({segment.p_offset, segment.p_filesz});
      }
    }
    is_go_ |= sections.empty() && has_mark_of_go();
    if (has_no_library_within(sections)) {
      for (Part& part : parts_) {
        is_cut_ |= part.bytes > kMostBytesOfLargeProgram;
        part.bytes = std::min(part.bytes, kMostBytesOfLargeProgram);
      }
    }
  }

  bool is_go() const { return is_go_; }
  // Go keeps each function in one piece.
  bool shows_all_branches() const { return !is_cut_ || is_go_; }

  // A stretch of code, with some more on each side.
  struct Piece {
    std::span<const uint8_t> code;
    uint64_t offset;  // in the file
    size_t first;
    size_t end;
  };
  template <typename Visit>
  void for_each_piece(Visit visit) {
    for (const auto& [offset, bytes] : parts_) {
      for (uint64_t done = 0; done < bytes; done += kPieceBytes) {
        const size_t before = std::min(done, kSiteMargin);
        const size_t wanted = before + std::min(bytes - done, kPieceBytes + kSiteMargin);
        const std::span code =
            file_.read_into(std::span(buffer_).first(wanted), offset + done - before);
        if (code.size() < wanted) {
          break;
        }
        visit(Piece{code, offset + done - before, before, std::min(wanted, before + kPieceBytes)});
      }
    }
  }

 private:
  struct Part {
    uint64_t offset;
    uint64_t bytes;
  };

  // It stands near the start of the data.
  bool has_mark_of_go() {
    constexpr std::string_view kMark = "\xff Go buildinf:";
    return std::ranges::any_of(file_.segments(), [&](const Elf64_Phdr& segment) {
      const bool is_data = segment.p_type == PT_LOAD && (segment.p_flags & PF_W) != 0;
      const std::span data =
          file_.read_into(std::span(buffer_).first(is_data ? kPieceBytes : 0), segment.p_offset);
      return ::memmem(data.data(), data.size(), kMark.data(), kMark.size()) != nullptr;
    });
  }

  // Reading all of a large program would hold up its start, by seconds if it is not cached. That is
  // needed only to find a C library in it, since Go's runtime comes first.
  bool has_no_library_within(const std::vector<ElfFile::Section>& sections) const {
    constexpr uint64_t kMostEntries = 256;
    const auto dynamic = std::ranges::find(sections, SHT_DYNAMIC, &ElfFile::Section::sh_type);
    if (dynamic == sections.end()) {
      return is_go_ && !sections.empty() &&
             std::ranges::count(sections, ".init", &ElfFile::Section::name) == 0;
    }
    const size_t count = std::min(dynamic->sh_size / sizeof(Elf64_Dyn), kMostEntries);
    return std::ranges::count(file_.read<Elf64_Dyn>(dynamic->sh_offset, count), DT_NEEDED,
                              &Elf64_Dyn::d_tag) > 0;
  }

  ElfFile file_;
  std::vector<Part> parts_;
  bool is_go_ = false;
  bool is_cut_ = false;
  std::vector<uint8_t> buffer_ = std::vector<uint8_t>(kPieceBytes + 2 * kSiteMargin);
};

// It looks for the instruction's second byte, which is the rarer one.
void add_sites(const CodeOfFile::Piece& piece, std::vector<DecodedSite>& sites) {
  const uint8_t* const code = piece.code.data();
  for (size_t at = std::max<size_t>(piece.first, 1); at < piece.end; ++at) {
    const void* const found = std::memchr(code + at, arch::kSystemCall[1], piece.end - at);
    if (found == nullptr) {
      return;
    }
    at = static_cast<const uint8_t*>(found) - code;
    if (code[at - 1] == arch::kSystemCall[0]) {
      if (std::optional<DecodedSite> decoded = decode_site(piece.code, at - 1, piece.first == 0)) {
        decoded->site.address += piece.offset;
        decoded->site.call += piece.offset;
        sites.push_back(*decoded);
      }
    }
  }
}

void drop_sites_that_are_entered(CodeOfFile& code, std::vector<DecodedSite>& sites) {
  if (!code.shows_all_branches()) {
    std::erase_if(sites, [](const DecodedSite& found) { return found.spans_instructions; });
  }
  std::bitset<1 << 16> may_be_inside;  // by the low bits of an offset
  for (const DecodedSite& found : sites) {
    for (size_t byte = 1; found.spans_instructions && byte < sizeof(arch::Jump); ++byte) {
      may_be_inside[(found.site.address + byte) % may_be_inside.size()] = true;
    }
  }
  if (may_be_inside.none()) {
    return;
  }
  code.for_each_piece([&](const CodeOfFile::Piece& piece) {
    for (const int64_t index : distant_targets(piece.code)) {
      if (const uint64_t target = piece.offset + index;
          may_be_inside[target % may_be_inside.size()]) {
        std::erase_if(sites, [target](const DecodedSite& found) {
          return found.spans_instructions && found.site.is_inside_jump(target);
        });
      }
    }
  });
}

}  // namespace

std::vector<CallSite> call_sites_in_file(int fd) {
  CodeOfFile code(fd);
  std::vector<DecodedSite> decoded;
  code.for_each_piece([&](const CodeOfFile::Piece& piece) { add_sites(piece, decoded); });
  drop_sites_that_are_entered(code, decoded);
  std::vector<CallSite> sites;
  for (const DecodedSite& found : decoded) {
    sites.emplace_back(found.site).is_go = code.is_go();
  }
  std::ranges::sort(sites, {}, &CallSite::address);
  return sites;
}

std::vector<CallSite> CallSites::in_process(pid_t pid, uint64_t start, uint64_t end,
                                            uint64_t shim) {
  const std::lock_guard lock(mutex_);
  std::vector<CallSite> sites;
  for (const MemoryArea& area : code_areas_in(pid, start, end)) {
    if (shim >= area.start && shim < area.end) {
      continue;
    }
    for (CallSite site : in_file_of(pid, area)) {
      site.address += area.start - area.offset;
      site.call += area.start - area.offset;
      site.area_start = area.start;
      site.area_end = area.end;
      if (site.address >= std::max(start, area.start) &&
          site.call + arch::kSystemCall.size() <= std::min(end, area.end)) {
        sites.push_back(site);
      }
    }
  }
  return sites;
}

// The first name takes privilege, and the second is wrong after a chroot. Without the first, only
// the last reaches a deleted program.
const std::vector<CallSite>& CallSites::in_file_of(pid_t pid, const MemoryArea& area) {
  static const std::vector<CallSite> none;
  std::error_code unreadable;
  const std::string program = proc_path(pid, "exe");
  const bool is_deleted_program = area.name.ends_with("(deleted)") &&
                                  std::filesystem::read_symlink(program, unreadable) == area.name;
  for (const std::string& path :
       {fmt::format("/proc/{}/map_files/{:x}-{:x}", pid, area.start, area.end),
        proc_path(pid, "root") + area.name, area.name, is_deleted_program ? program : ""}) {
    struct stat status {};
    if (::stat(path.c_str(), &status) != 0 || !S_ISREG(status.st_mode)) {
      continue;
    }
    const Version version{status.st_dev, status.st_ino, status.st_ctim.tv_sec,
                          status.st_ctim.tv_nsec};
    if (const auto known = files_.find(version); known != files_.end()) {
      return known->second;
    }
    if (const UniqueFd file{::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK)}) {
      if (files_.size() == kMostFilesKept) {
        files_.clear();
      }
      try {
        return files_.emplace(version, call_sites_in_file(file.get())).first->second;
      } catch (const SystemError&) {
        break;  // the program may never need that part
      }
    } else if (errno == EMFILE) {
      throw_errno("cannot read a program's code");
    }
  }
  return none;
}

}  // namespace mpager
