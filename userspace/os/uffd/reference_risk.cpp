#include "userspace/os/uffd/reference_risk.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <linux/mempolicy.h>
#include <mntent.h>
#include <sys/syscall.h>

#include <array>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <string_view>

namespace mpager {
namespace {

template <typename Test>
bool has_entry(const char* path, Test test) {
  const UniqueFd folder(::open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  alignas(dirent64) std::array<char, 1024> entries;
  for (ssize_t bytes = 0;
       (bytes = ::getdents64(folder.get(), entries.data(), entries.size())) > 0;) {
    for (ssize_t at = 0; at < bytes;) {
      const auto* entry = reinterpret_cast<const dirent64*>(&entries[at]);
      if (entry->d_name[0] != '.' && test(std::string_view(entry->d_name))) {
        return true;
      }
      at += entry->d_reclen;
    }
  }
  return false;
}

// Every live NFS, FUSE or Ceph file system is listed, whatever namespace it is mounted in. FUSE
// pins its clients' pages since Linux 6.9, but not its server's, and neither does ublk.
bool has_risky_file_system() {
  return has_entry("/sys/class/bdi",
                   [](std::string_view name) {
                     return name.starts_with("0:") || name.ends_with("-fuseblk") ||
                            name.starts_with("ceph-");
                   }) ||
         has_entry("/sys/class/ublk-char", [](std::string_view) { return true; });
}

bool receives_kernel_tls(pid_t process) {
  std::array<char, 1024> text{};
  std::snprintf(text.data(), text.size(), "/proc/%d/net/tls_stat", process);
  const UniqueFd file(::open(text.data(), O_RDONLY | O_CLOEXEC));
  const char* const count = ::read(file.get(), text.data(), text.size() - 1) > 0
                                ? std::strstr(text.data(), "TlsCurrRxSw")
                                : nullptr;
  return count != nullptr && std::strtoull(count + std::strlen("TlsCurrRxSw"), nullptr, 10) > 0;
}

}  // namespace

ReferenceRisk::ReferenceRisk()
    : device_events_(UniqueFd(::open("/sys/kernel/uevent_seqnum", O_RDONLY | O_CLOEXEC))) {}

bool ReferenceRisk::exists(pid_t process) {
  std::array<char, 32> text{};
  if (device_events_.use([&](int fd) { return ::pread(fd, text.data(), text.size() - 1, 0); }) <=
      0) {
    return true;
  }
  if (const uint64_t events = std::strtoull(text.data(), nullptr, 10);
      std::exchange(seen_events_, events) != events) {
    has_file_system_ = has_risky_file_system();
    has_kernel_tls_ = ::access("/proc/self/net/tls_stat", F_OK) == 0;
  }
  return has_file_system_ || (has_kernel_tls_ && receives_kernel_tls(process));
}

std::string reference_hazard() {
  if (::syscall(SYS_mbind, 0, 0, MPOL_LOCAL, 0, 0, MPOL_MF_MOVE | MPOL_MF_STRICT) == 0) {
    return "";
  }
  const std::unique_ptr<FILE, int (*)(FILE*)> mounts(::setmntent("/proc/self/mounts", "re"),
                                                     ::endmntent);
  std::array<char, 4096> text;
  for (mntent mount{};
       mounts && ::getmntent_r(mounts.get(), &mount, text.data(), text.size()) != nullptr;) {
    if (const std::string_view type = mount.mnt_type;
        type == "nfs" || type == "nfs4" || type == "ceph") {
      return std::string("a direct read from ") + mount.mnt_dir +
             " could be lost in a page that is being evicted, since the mbind call is missing or "
             "blocked here; with Docker, pass --cap-add SYS_NICE";
    }
  }
  return "";
}

}  // namespace mpager
